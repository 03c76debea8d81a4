import json
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import numba
import numpy as np
import pytest

from lidar_perception.kernels.cache_keys import argument_classes
from lidar_perception.kernels.signatures import as_type, described
from lidar_perception.kernels.versions import NUMBA_IS_TESTED
from lidar_perception.stages.precompile import SIGNATURES
from lidar_perception.stages.segmentation import Logits

TWICE = """
import pathlib, sys, unittest.mock
import numpy as np
from lidar_perception.core.sweep import find_returns
from lidar_perception.stages.precompile import precompile
precompile(pathlib.Path(sys.argv[1]))
with unittest.mock.patch("subprocess.Popen") as start:
    precompile(pathlib.Path(sys.argv[1]))
print(find_returns(np.eye(2, 3, 2, np.float32)), len(find_returns.dispatcher.stats.cache_misses), start.call_count)
"""


def test_other_processes_compile_once_and_pass_over_stale_entries(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    entries = {"lidar_perception.core.sweep:gone": [[]], "lidar_perception.core.sweep:find_returns": [["float32 2 C"]]}
    listing = tmp_path / "signatures.json"
    listing.write_text(json.dumps(entries))
    assert subprocess.check_output([sys.executable, "-c", TWICE, listing], text=True) == "[ True False] 0 0\n"


def test_types_survive_their_description():
    frozen = np.frombuffer(b"ab", np.bool_)
    values = 1, 0.5, np.float32(1), True, None, frozen, np.eye(3).T, np.eye(3)[:, 0], (1, 2), Logits(np.eye(2), 3)
    kind = numba.typeof(values)
    assert as_type(json.loads(json.dumps(described(kind)))) == kind


@pytest.fixture(scope="module")
def used(tmp_path_factory):
    """The signatures that a pipeline uses in a process of its own, where no other test has added any."""
    if not NUMBA_IS_TESTED:
        pytest.skip("the list is of the kernels that a tested numba runs")
    listing = tmp_path_factory.mktemp("signatures") / "used.json"
    subprocess.run([sys.executable, Path(__file__).parents[2] / "tools/write-signatures", "--out", listing], check=True)
    return json.loads(listing.read_text())


def test_the_list_has_no_stale_or_missing_signature(used):
    listed = json.loads(SIGNATURES.read_text())
    differing = [name for name in sorted(listed | used) if listed.get(name) != used.get(name)]
    assert not differing, "Run tools/write-signatures."


def classes_in(descriptions):
    for description in descriptions:
        if isinstance(description, list):
            yield resolve_name(description[0])
            yield from classes_in(description[1:])


def test_annotations_name_every_named_tuple_that_a_kernel_is_given(used):
    """A class that they do not name would be missing from the key of the kernel's cache."""
    given = {(name, kind) for name in used for signature in used[name] for kind in classes_in(signature)}
    named = {(name, kind) for name, kind in given if kind is not tuple}
    assert named
    assert not [(name, kind) for name, kind in named if kind not in argument_classes(resolve_name(name))]
