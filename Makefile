PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --quiet --disable-pip-version-check --use-pep517 --no-compile
PRECOMPILE := $(BIN)/python -m lidar_perception.stages.precompile

.PHONY: demo test test-slow test-all setup lint kernels tensorrt-api ros
# pip compiles nothing, so without cached bytecode each of the tests' processes would compile torch anew.
unexport PYTHONDONTWRITEBYTECODE
# Two test processes share two cores, where threads that spin would starve each other.
export OMP_WAIT_POLICY := passive
export SKIPPED_LIST := $(CURDIR)/.venv/skipped.txt
HAS_ROS_WHEELS := $(filter x86_64,$(shell uname -m))
ifdef HAS_ROS_WHEELS
NODE_TESTS = tools/with-ros python -m pytest test/nodes
else
NODE_TESTS = echo "test/nodes: the tests' ROS 2 is for x86-64. Source your own, and run pytest on them." >>"$$SKIPPED_LIST"
endif

demo: .venv/runtime-installed
	@$(PRECOMPILE)
	@$(BIN)/lidar-perception demo --out demo --overwrite

# The other Pythons take what time the nodes' tests leave idle.
test: lint setup
	$(BIN)/python tools/check-aarch64 >.venv/aarch64.txt 2>&1 & resolving=$$!; \
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --ignore test/nodes --numprocesses 2 --dist loadfile; tests=$$?; \
	wait $$resolving; resolved=$$?; cat .venv/aarch64.txt; [ $$tests = 0 ] && [ $$resolved = 0 ]
	{ nice tools/test-python oldest && nice tools/test-python newest; } >.venv/pythons.txt 2>&1 & pythons=$$!; \
	$(NODE_TESTS); nodes=$$?; \
	wait $$pythons; others=$$?; cat .venv/pythons.txt; [ $$nodes = 0 ] && [ $$others = 0 ]
	@echo; echo "All that ran has passed. Skipped:"; sort "$$SKIPPED_LIST" | sed 's/^/  /' | grep . || echo "  nothing"

# These train networks, start Ray and torchrun, and kill runs.
test-slow: setup
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest --slow -m slow --ignore test/nodes --numprocesses 2

test-all: test test-slow

lint: .venv/tests-installed
	@: >"$$SKIPPED_LIST"
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	if [ -x $(BIN)/lint-imports ]; then $(BIN)/lint-imports; else echo "lint-imports: it needs Python 3.11." >>"$$SKIPPED_LIST"; fi
	$(BIN)/mypy

setup: kernels tensorrt-api $(if $(HAS_ROS_WHEELS),ros)

kernels: .venv/tests-installed
	$(PRECOMPILE)

tensorrt-api ros: .venv/tests-installed
	tools/install-$@

$(BIN)/python:
	@$(PYTHON) -m venv .venv

.venv/runtime-installed: setup.py | $(BIN)/python
	@echo "Installing into .venv, which takes a few minutes the first time."
	@$(PIP) --editable .
	@touch $@

.venv/tests-installed: setup.py | $(BIN)/python
	$(PIP) torch==2.13.0
	$(PIP) --prefer-binary --editable ".[test,adapt,autolabel,bench,compare,draco,formats,ray,view]"
	$(PIP) --no-deps "ouster-sdk>=1,<2"
	touch $@ .venv/runtime-installed
