"""Compiling the stages' kernels ahead of their use, on all cores: `python -m lidar_perception.stages.precompile`.

It happens in other processes, because numba compiles one kernel at a time, and would keep 300 MB for good.
`signatures.json`, from tools/write-signatures, lists the work. A kernel that is missing there compiles on first use.
A mark in the cache holds a fingerprint of what was compiled, so that a later start sees that nothing is left to do.
"""

import fcntl
import hashlib
import json
import logging
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from pkgutil import resolve_name

import numba
from llvmlite import binding

from lidar_perception.kernels.cache_files import index_file
from lidar_perception.kernels.jit import Kernel, default_threads
from lidar_perception.kernels.signatures import as_type

SIGNATURES = Path(__file__).with_name("signatures.json")
_TICKET_BYTES = 2
_MACHINE_DIGITS = 16


def precompile(listing: Path = SIGNATURES) -> None:
    """Compile the listed kernels, unless that is done for this code and machine.

    A kernel that fails to compile says so when it is first used.
    """
    probe = Kernel(_probe)
    if not probe.is_cached:
        return
    mark_file = index_file(probe.dispatcher).with_name(f"precompiled-{_machine()}")
    with suppress(OSError), mark_file.open("a+") as mark:
        fcntl.flock(mark, fcntl.LOCK_EX)  # Of nodes that start together, one compiles and the others wait.
        mark.seek(0)
        if mark.read() == _fingerprint(listing):
            return
        logging.getLogger(__name__).info("Compiling for this machine, once.")
        _compile_on_all_cores(listing)
        mark.truncate(0)
        mark.write(_fingerprint(listing))


def _probe() -> None:
    """A function that is never called. numba's choice of a cache folder for it tells where the mark belongs."""


def _machine() -> str:
    """A name for the CPU and the version of Python, each of which has its own code in a shared cache."""
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES  # type: ignore[attr-defined,unused-ignore]
    return hashlib.sha256(repr((sys.version_info[:2], host, chosen)).encode()).hexdigest()[:_MACHINE_DIGITS]


def _fingerprint(listing: Path) -> str:
    """A digest that changes whenever a listed kernel may have to be compiled."""
    content = listing.read_bytes()
    digest = hashlib.sha256(content)
    for name in json.loads(content):
        with suppress(Exception):  # The kernel is gone, or does not load on this machine.
            dispatcher = resolve_name(name).dispatcher
            index = index_file(dispatcher)  # Its name holds the kernel's key.
            source = Path(dispatcher.py_func.__code__.co_filename).stat()  # numba itself goes by the kernel's own file.
            digest.update(f"{index.name} {index.exists()} {source.st_mtime_ns} {source.st_size}\n".encode())
    return digest.hexdigest()


def _compile_on_all_cores(listing: Path) -> None:
    """Start a worker for each core and wait for all. Each reads the next kernel's number from one shared pipe."""
    count = len(json.loads(listing.read_bytes()))
    tickets, filling = os.pipe()
    os.write(filling, b"".join(number.to_bytes(_TICKET_BYTES, "little") for number in range(count)))
    os.close(filling)
    program = f"import sys; sys.path[:] = {sys.path!r}; import {__spec__.name} as it; it._work(sys.argv[1])"
    command = [sys.executable, "-c", program, str(listing)]
    with ExitStack() as stack:
        stack.callback(os.close, tickets)
        workers = []
        for _ in range(min(default_threads(), count)):
            worker = stack.enter_context(subprocess.Popen(command, stdin=tickets, stderr=subprocess.DEVNULL))
            stack.callback(worker.kill)
            workers.append(worker)
        for worker in workers:
            worker.wait()


def _work(listing: str) -> None:
    """Compile the kernels whose numbers come on standard input, for as long as the parent process lives."""
    listed = list(json.loads(Path(listing).read_bytes()).items())
    parent = os.getppid()
    while os.getppid() == parent:
        ticket = os.read(0, _TICKET_BYTES)
        if not ticket:
            break
        name, signatures = listed[int.from_bytes(ticket, "little")]
        for signature in signatures:
            with suppress(Exception):
                resolve_name(name).dispatcher.compile(tuple(map(as_type, signature)))
    os._exit(0)  # Tidying the compiler's objects would take a second.


if __name__ == "__main__":
    precompile()
