"""The cuda backend without a GPU, to time the host alone. As a script, one side of cuda_host.py.

A stand-in for CuPy first solves one batch with the CPU's kernels, and keeps what is downloaded.
It then does no work, and answers each download from that record. The host so takes every step of
a real solve, and only CuPy's own time is missing. It makes only calls that every release accepts.
"""

import rhogpu  # noqa: F401  # isort: skip  (before NumPy)

import contextlib
import dataclasses
import itertools
import json
import math
import mmap
import re
import sys
import time
import weakref
from collections import Counter, defaultdict
from types import SimpleNamespace

import numpy as np

from rhogpu.backend import select_backend
from rhogpu.backend.source import entry_points
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.solver.settings import SolverSettings

A100 = {"name": b"replay", "major": 8, "minor": 0, "totalGlobalMem": 40 * 10**9}
A100 |= {"multiProcessorCount": 108, "maxThreadsPerMultiProcessor": 2048}


class Recorded(Exception):
    """Ends a source time after its first batch."""


class Replay:
    def __init__(self):
        self.counts, self._cpu = Counter(), select_backend("cpu")
        self._pages, self._record, self._answers = weakref.WeakSet(), None, None
        self._array = type("ndarray", (np.ndarray,), {"get": lambda a: self._get(a)})
        self._array.set = lambda array, host: self._write("uploads", array, host)
        self._array.fill = lambda array, value: self._write("launches", array, value)
        sys.modules["cupy"] = self._cupy()
        self.backend = select_backend("cuda")

    def record(self, solver, solves):
        """The first batch of source time 0, with its `solves`. Frees the device's memory."""
        done, self._record = itertools.count(1), defaultdict(list)

        def stop(_):
            if next(done) == solves:
                raise Recorded

        with contextlib.suppress(Recorded):
            solver.compute(0, stop)
        self._answers = {shape: itertools.cycle(found) for shape, found in self._record.items()}
        for pages in self._pages:
            pages.madvise(mmap.MADV_DONTNEED)

    def _empty(self, shape, dtype):
        if self._answers:
            return self._array(shape, dtype)
        size = max(math.prod(shape) * np.dtype(dtype).itemsize, 1)
        self._pages.add(pages := mmap.mmap(-1, size, mmap.MAP_PRIVATE))
        return self._array(shape, dtype, pages)

    def _get(self, array):
        self.counts["downloads"] += 1
        if self._answers:
            if array.shape not in self._answers:  # the perambulator, which ends a source time
                return np.ones(array.shape, array.dtype)
            return next(self._answers[array.shape]).copy()
        if self._record is not None:
            self._record[array.shape].append(np.array(array))
        return np.array(array)

    def _write(self, kind, array, values):
        self.counts[kind] += 1
        if not self._answers:
            array[...] = values
        return array

    def _matmul(self, a, b, out=None):
        self.counts["launches"] += 1
        if out is None:
            stack = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
            out = self._empty((*stack, a.shape[-2], b.shape[-1]), a.dtype)
        return out if self._answers else np.matmul(a, b, out)

    def _function(self, expression):
        name, *template = re.findall(r"\w+", expression)
        files = {name: file for file, name in entry_points()}

        def launch(_grid, _block, arguments):
            self.counts["launches"] += 1
            if not self._answers:
                real = np.float32 if template[0] == "float" else np.float64
                self._cpu.kernel(files[name], name, real, int(template[1]))(*arguments)

        launch.num_regs, launch.shared_size_bytes = 80, 0
        return launch

    def _cupy(self):
        def nothing():
            pass

        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDeviceProperties=lambda _: A100,
            memGetInfo=lambda: (A100["totalGlobalMem"],) * 2,
        )
        return SimpleNamespace(
            __version__="replay",
            ndarray=self._array,
            empty=self._empty,
            array=lambda host: self._write("uploads", self._empty(host.shape, host.dtype), host),
            copyto=lambda target, source, **_: self._write("launches", target, source),
            matmul=self._matmul,
            RawModule=lambda **_: SimpleNamespace(get_function=self._function),
            get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=nothing),
            cuda=SimpleNamespace(
                Device=lambda _: SimpleNamespace(use=nothing, synchronize=nothing),
                runtime=runtime,
                memory=SimpleNamespace(OutOfMemoryError=MemoryError),
            ),
        )


def answers(path, kappa, lanes):
    """One for each line of input: the counts of a batch's solve, and then its times."""
    replay, field, settings = Replay(), np.load(path), SolverSettings(batch=int(lanes))
    if hasattr(settings, "setup"):  # as for a whole configuration
        settings = dataclasses.replace(settings, setup="thorough")
    links, action = field["links"], QuarkAction(float(kappa))
    requests = iter(sys.stdin)
    next(requests)
    vectors = np.array([field["vectors"]] * len(links))
    solver = Perambulators(replay.backend, links, vectors, action, "antiperiodic", settings)
    del vectors
    solve_batch, solves = solver.solver.solve_batch, []

    def watched(*arguments):
        replay.counts.clear()
        started = time.perf_counter()
        report = solve_batch(*arguments)
        solves.append((time.perf_counter() - started, dict(replay.counts), report))
        return report

    solver.solver.solve_batch = watched
    replay.record(solver, 1)
    _, counts, report = solves.pop()
    yield counts | {"iterations": report.iterations.mean(), "residual": report.residuals.max()}
    for _ in requests:
        solves.clear()
        started = time.perf_counter()
        solver.compute(0)
        seconds = time.perf_counter() - started
        if any(not np.array_equal(s[2].residuals, report.residuals) for s in solves):
            raise RuntimeError("the solve has left its record")
        yield {"solve": np.mean([s[0] for s in solves]), "whole": seconds / len(solves)}


if __name__ == "__main__":
    for reply in answers(*sys.argv[1:]):
        print(json.dumps(reply), flush=True)
