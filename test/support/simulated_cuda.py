"""A strict stand-in for `pycuda.driver`: device memory is bytes, and streams work only when synchronised."""

import threading
import weakref
from types import SimpleNamespace

import numpy as np

UNWRITTEN = 0xFF  # NaN in every float type.


class Misuse(BaseException):
    """What a real GPU would punish with a crash or with garbage. No `except Exception` hides it."""


class Error(Exception):
    """What pycuda raises when the driver reports a failure."""

    pass


class Machine:
    """One GPU's state. `faults` also collects misuse in destructors, which cannot raise."""

    def __init__(self, name="Simulated GPU", capability=(8, 7)):
        self.name = name
        self.capability = capability
        self.present = True
        self.initialised = False
        self.broken = False
        self.free_bytes = 8 << 30
        self.memory = {}
        self.pinned = {}
        self.streams = weakref.WeakValueDictionary()
        self.faults = []
        self.events = []
        self.stacks = {}
        self.bound = set()
        self._next = 1 << 32
        self._lock = threading.Lock()

    @property
    def stack(self):
        """The calling thread's stack of contexts."""
        return self.stacks.setdefault(threading.get_ident(), [])

    def require(self, condition, fault):
        """Record and raise a misuse unless the condition holds."""
        if not condition:
            self.faults.append(fault)
            raise Misuse(fault)

    def enter(self, event):
        """Record a call, which needs a current context."""
        self.require(self.stack, f"{event} without a current context")
        self.events.append(event)

    def destroyed(self, what, fault=None):
        """Record a destructor, and any misuse in it."""
        self.events.append(f"destroy {what}")
        if fault or not self.stack:
            self.faults.append(fault or f"{what} destroyed without a current context")

    def new_address(self):
        """An address far from all earlier ones."""
        with self._lock:
            self._next += 1 << 32
            return self._next

    def device_bytes(self, address, size):
        """The first bytes of an allocation on the device."""
        self.require(int(address) in self.memory, "an address that is not allocated")
        self.require(size <= self.memory[int(address)].size, "an access past the end of device memory")
        return self.memory[int(address)][:size]

    def host_bytes(self, array):
        """The bytes of an array, which must lie in pinned memory."""
        self.require(array.flags.c_contiguous, "a copy of memory that is not contiguous")
        start = array.ctypes.data
        inside = any(low <= start and start + array.nbytes <= low + size for low, size in list(self.pinned.items()))
        self.require(inside, "an asynchronous copy of memory that is not pinned")
        return array.reshape(-1).view(np.uint8)


def driver(machine):
    """A module that has the names of `pycuda.driver`, and no others."""
    written = {}

    class Context:
        def push(self):
            machine.stack.append(self)

        @staticmethod
        def pop():
            machine.require(machine.stack, "pop from an empty context stack")
            machine.stack.pop()

        @staticmethod
        def get_current():
            return machine.stack[-1] if machine.stack else None

    class Device:
        def __init__(self, number):
            machine.require(machine.initialised and number == 0, "a device before init, or one that is not there")

        def name(self):
            return machine.name

        def compute_capability(self):
            return machine.capability

        def total_memory(self):
            return 8 << 30

        def retain_primary_context(self):
            return Context()

    class Stream:
        def __init__(self):
            machine.enter("Stream")
            self.handle = machine.new_address()
            self._queue = []
            machine.streams[self.handle] = self

        def synchronize(self):
            machine.enter("synchronize")
            queue = self._queue
            self._queue = []
            if machine.broken:
                del self, queue  # The real bindings leave no Python frame that holds these.
                raise Error("cuStreamSynchronize failed: an illegal memory access was encountered")
            for work in queue:
                work()

        def __del__(self):
            machine.destroyed("stream", self._queue and "a stream destroyed with work in it")

    class DeviceAllocation:
        def __init__(self, size):
            self._address = machine.new_address()
            machine.memory[self._address] = np.full(size, UNWRITTEN, np.uint8)

        def __int__(self):
            return self._address

        def free(self):
            machine.enter("free")
            machine.require(self._address in machine.memory, "memory freed twice")
            machine.require(self._address not in machine.bound, "memory freed while an execution context uses it")
            del machine.memory[self._address]

    def init():
        if not machine.present:
            raise Error("cuInit failed: no CUDA-capable device is detected")
        machine.initialised = True

    def mem_alloc(size):
        machine.enter("mem_alloc")
        machine.require(type(size) is int and size > 0, "an allocation whose size is no positive int")
        if size + sum(block.size for block in list(machine.memory.values())) > machine.free_bytes:
            raise Error("cuMemAlloc failed: out of memory")
        return DeviceAllocation(size)

    def pagelocked_empty(shape, dtype):
        machine.enter("pagelocked_empty")
        array = np.empty(shape, dtype)
        array.view(np.uint8).fill(UNWRITTEN)
        machine.pinned[array.ctypes.data] = array.nbytes
        weakref.finalize(array, machine.pinned.pop, array.ctypes.data)
        return array

    def memcpy_htod_async(dest, src, stream):
        machine.enter("upload")
        source = machine.host_bytes(src)
        target = machine.device_bytes(dest, src.nbytes)
        before = source.copy()

        def upload():
            machine.require(np.array_equal(source, before), "pinned memory changed before synchronising")
            target[:] = source
            written[int(dest)] = (src.dtype, src.nbytes)

        stream._queue.append(upload)

    def memcpy_dtoh_async(dest, src, stream):
        machine.enter("download")
        target = machine.host_bytes(dest)
        source = machine.device_bytes(src, dest.nbytes)
        target.fill(UNWRITTEN)  # Whoever reads before synchronising gets NaN, never the last result.

        def download():
            machine.require(written.get(int(src)) == (dest.dtype, dest.nbytes), "a download of the wrong type or size")
            target[:] = source

        stream._queue.append(download)

    machine.written = written
    return SimpleNamespace(
        Context=Context,
        Device=Device,
        DeviceAllocation=DeviceAllocation,
        Error=Error,
        Stream=Stream,
        get_driver_version=lambda: 12060,
        init=init,
        mem_alloc=mem_alloc,
        memcpy_dtoh_async=memcpy_dtoh_async,
        memcpy_htod_async=memcpy_htod_async,
        pagelocked_empty=pagelocked_empty,
    )
