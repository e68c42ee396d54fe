"""The few CuPy calls that the product makes, refusing what the real ones would get wrong."""

import math
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from rhogpu.backend import select_backend
from support.emulation import build, memory
from support.emulation.launch import Function, Outcome
from support.emulation.memory import DeviceFault, Memory

_REGISTERS_PER_BLOCK = 65536


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


@dataclass(frozen=True)
class Compilation:
    code: str
    options: tuple
    expression: str


@dataclass(frozen=True)
class Event:
    """A launch, a copy or a matrix product."""

    name: str
    count: int
    outcome: Outcome
    threads: int = 0  # of a block


class Machine:
    """An emulated node. `cupy` is its stand-in; `mode` is one of build.MODES."""

    def __init__(self, mode="checked", order="shuffled", gpus=1, capacity=2**31, multiprocessors=2):
        self.mode, self.order, self.detect_races = mode, order, True
        self.gpus, self.multiprocessors = gpus, multiprocessors
        self.memory = Memory(capacity)
        self.current_device, self.capability = 0, (8, 0)
        self.registers = 80  # of a thread, in every kernel
        self.compilations, self.events, self.synchronised_at = [], [], 0
        self.before_launch = lambda function, args: None
        self.cupy = _stand_in(self)

    @contextmanager
    def installed(self):
        """A context in which `import cupy` gives the stand-in."""
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(sys.modules, "cupy", self.cupy)
            yield

    def backend(self, choice="cuda", device=0):
        with self.installed():
            return select_backend(choice, device=device)


def _stand_in(machine):
    def empty(shape, dtype):
        return machine.memory.allocate(shape, dtype)

    def array(obj):
        # CuPy would keep a Fortran order, and would copy a device array.
        if type(obj) is not np.ndarray or not obj.flags.c_contiguous:
            raise DeviceFault("array takes a C-contiguous NumPy array")
        return machine.memory.upload_pinned(obj)

    def copyto(dst, src, casting):
        target, source = _on_device(dst, src)
        if target.shape != source.shape:
            raise DeviceFault(f"copy of shape {source.shape} to {target.shape}")
        _refuse_overlap(target, source)
        np.copyto(target, source, casting)
        machine.events.append(Event("copy", target.size, Outcome(0, 2 * target.nbytes, 0, {})))

    def matmul(x1, x2, /, *, out=None):
        a, b = _on_device(x1, x2)
        if a.dtype != b.dtype or a.dtype.kind not in "fc":
            raise DeviceFault(f"matmul of {a.dtype} and {b.dtype} is not a cuBLAS call")
        product = np.matmul(a, b)
        out = empty(product.shape, a.dtype) if out is None else out
        (target,) = _on_device(out)
        if target.shape != product.shape or not target.flags.c_contiguous:
            raise DeviceFault(f"matmul needs a contiguous output of shape {product.shape}")
        _refuse_overlap(target, a, b)
        np.copyto(target, product, "no")
        # A batched product first copies each transposed operand.
        copied = sum(x.nbytes for x in (a, b) if product.ndim > 2 and not x.flags.c_contiguous)
        flops = (8 if a.dtype.kind == "c" else 2) * product.size * a.shape[-1]
        cost = Outcome(flops, a.nbytes + b.nbytes + target.nbytes + 2 * copied, 0, {})
        machine.events.append(Event(f"matmul<{a.dtype}>", product.size, cost))
        return out

    class RawKernel:
        def __init__(self, function):
            self._function = function

        num_regs = property(lambda self: machine.registers)
        shared_size_bytes = property(lambda self: self._function.shared)

        def __call__(self, grid, block, args):
            if math.prod(block) * machine.registers > _REGISTERS_PER_BLOCK:
                raise DeviceFault(f"the registers of block {block} are past the device's limits")
            machine.before_launch(self._function, args)
            outcome = self._function.run(grid, block, args, machine.order, machine.detect_races)
            count = int(args[0]) if args and np.isscalar(args[0]) else 0
            machine.events.append(
                Event(self._function.expression, count, outcome, math.prod(block))
            )

    class RawModule:
        def __init__(self, *, code, options=(), name_expressions=None):
            self._code, self._options, self._names = code, options, name_expressions or ()

        def get_function(self, name):
            if name not in self._names:
                raise DeviceFault(f"{name} is not among the name expressions")
            machine.compilations.append(Compilation(self._code, self._options, name))
            return RawKernel(Function(self._code, name, machine.mode))

    class Device:
        def __init__(self, device):
            self._index = device

        def use(self):
            machine.current_device = range(machine.gpus)[self._index]

        def synchronize(self):
            machine.memory.waits += 1
            machine.synchronised_at = len(machine.events)

    class MemoryPool:
        def free_all_blocks(self):
            """Emulated memory is freed at once."""

    def getDeviceCount():
        if machine.gpus == 0:
            raise CUDARuntimeError(100)
        return machine.gpus

    def getDeviceProperties(device):
        return {
            "name": b"Emulated GPU",
            "major": machine.capability[0],
            "minor": machine.capability[1],
            "pciBusID": 7 + device,
            "uuid": bytes([device + 1] * 16),
            "multiProcessorCount": machine.multiprocessors,
            "maxThreadsPerMultiProcessor": 2048,
            "totalGlobalMem": machine.memory.capacity,
        }

    def memGetInfo():
        return machine.memory.capacity - machine.memory.used, machine.memory.capacity

    runtime = SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDeviceCount=getDeviceCount,
        getDeviceProperties=getDeviceProperties,
        memGetInfo=memGetInfo,
        driverGetVersion=lambda: 12040,
    )
    return SimpleNamespace(
        __version__="stand-in",
        ndarray=memory.ndarray,
        empty=empty,
        array=array,
        copyto=copyto,
        matmul=matmul,
        RawModule=RawModule,
        RawKernel=RawKernel,
        get_default_memory_pool=lambda: MemoryPool(),
        cuda=SimpleNamespace(
            alloc_pinned_memory=lambda size: machine.memory.allocate_pinned(size),
            Device=Device,
            MemoryPool=MemoryPool,
            runtime=runtime,
            memory=SimpleNamespace(OutOfMemoryError=memory.OutOfMemoryError),
            compiler=SimpleNamespace(CompileException=build.CompileError),
        ),
    )


def _on_device(*arrays):
    if not all(isinstance(array, memory.ndarray) for array in arrays):
        raise TypeError("device and host arrays do not mix")
    return [array._values for array in arrays]


def _refuse_overlap(target, *sources):
    if any(np.may_share_memory(target, source) for source in sources):
        raise DeviceFault("the output overlaps an input")
