"""Each kernel's Gflop/s and GB/s, beside the peaks measured on the same processor.

Flops are the usual counts for the operation. Bytes are the least that must cross from memory:
each field and matrix once. GAUGE is any gauge file; without one, a field is generated.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from harness import Bench, field_options, require, timed

import click
import numpy as np
from plain import SliceRows

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import field_shape, from_field, to_field
from rhogpu.dirac.operator import DIRAC_FLOPS, HOP_FLOPS, MixedOperator, wilson_clover
from rhogpu.distillation.laplacian import SliceOperators
from rhogpu.distillation.perambulator import plan_solves
from rhogpu.doctor.backend_checks import CHAINS
from rhogpu.doctor.checks import run_checks
from rhogpu.doctor.sample import Sample
from rhogpu.lattice.geometry import dims_of
from rhogpu.lattice.ordering import block_ordering
from rhogpu.solver.coarse import coarse_operators
from rhogpu.solver.sap import Sap
from rhogpu.solver.settings import SolverSettings
from rhogpu.solver.stack import Stack
from rhogpu.solver.subspace import Subspace

ACTION = QuarkAction(kappa=0.12)
SPINOR, MATRICES = 96, 576  # bytes a site in single precision: one lane, and links with clover
REPEATS = 15


@dataclass(frozen=True)
class Case:
    name: str
    launch: Callable[[], object]
    flops: float
    bytes: float
    real: type = np.float32


def peaks(backend: Backend, sites: int, lanes: int) -> Iterator[Case]:
    rounds = 100
    for real in (np.float32, np.float64):
        x, kernel = (
            backend.zeros((sites, CHAINS, lanes), real),
            backend.kernel("peak", "multiply_add", real, lanes),
        )
        yield Case(
            f"peak, {np.dtype(real)}",
            lambda kernel=kernel, x=x: kernel(sites // 8, x, 8 * rounds, 0.5, 1.0),
            2 * 8 * rounds * (sites // 8) * CHAINS * lanes,
            0,
            real,
        )
    a, b = (backend.zeros(field_shape(sites, lanes), np.float32) for _ in range(2))
    stream = backend.kernel("peak", "stream_add", np.float32, lanes)
    yield Case("peak, memory", lambda: stream(24 * sites, a, b), 0, 3 * a.nbytes)


def dirac(mixed: MixedOperator, links: ComplexArray, noise: ComplexArray) -> Iterator[Case]:
    plain = SliceRows(links, ACTION).apply(noise[:1])
    for operator, tolerance in ((mixed.single, 1e-4), (mixed.double, 1e-12)):
        backend, ordering, real = operator.backend, operator.ordering, operator.real
        x = to_field(backend, ordering, noise, operator.lanes, real)
        y = backend.empty(x.shape, real)
        operator.apply(y, x)
        error = abs(from_field(backend, ordering, y)[:1, 1] - plain).max()
        require(error < tolerance, f"the Dirac operator is off by {error:.1e}")
        yield Case(
            f"Wilson-clover, {np.dtype(real)}",
            lambda operator=operator, x=x, y=y: operator.apply(y, x),
            DIRAC_FLOPS * ordering.volume * operator.lanes,
            2 * x.nbytes + MATRICES * ordering.volume * np.dtype(real).itemsize / 4,
            real,
        )


def solver_parts(mixed: MixedOperator, noise: ComplexArray, modes: int) -> Iterator[Case]:
    operator = mixed.single
    backend, ordering, lanes = operator.backend, operator.ordering, operator.lanes
    volume, rng = ordering.volume, np.random.default_rng(1)
    stack = Stack(backend, 6, field_shape(volume, lanes))
    source = to_field(backend, ordering, noise, lanes, np.float32)
    for slot in range(stack.size):
        backend.copy(stack[slot], source)
    size, sap = source.nbytes, Sap(operator)
    later_sweeps = 2 * sap.sweeps.returns * (DIRAC_FLOPS - 4 * HOP_FLOPS)
    yield Case(
        "SAP block solve",
        lambda: sap.solve_blocks(operator, 0, stack[5], None, source),
        (DIRAC_FLOPS + later_sweeps) * volume / 2 * lanes,
        2 * size + MATRICES * volume / 2,
    )
    flops = 4 * 96 * volume * lanes
    yield Case("4 dot products", lambda: stack.dots(range(4), source), flops, 5 * size)
    weights = np.full((4, lanes), 0.25)
    yield Case("sum of 4", lambda: stack.combine(stack[4], range(4), weights), flops, 5 * size)

    subspace = Subspace(backend, ordering, modes, lanes)
    for batch in subspace.batches(modes):
        subspace.store(batch, backend.upload(rng.random(source.shape, np.float32) - 0.5))
    subspace.orthonormalise()
    coarse = backend.zeros(subspace.coarse_shape, np.float32)
    flops, traffic = 96 * modes * volume * lanes, size + SPINOR * modes * volume
    yield Case("restriction", lambda: subspace.restrict(coarse, source), flops, traffic)
    yield Case("prolongation", lambda: subspace.prolong(stack[4], coarse), flops, traffic)
    galerkin, half = coarse_operators(subspace, operator, [True])[True], ordering.block_count // 2
    hops, out = galerkin.to_red, backend.zeros(galerkin.red_shape, np.float32)
    yield Case(
        "coarse hopping",
        lambda: hops.apply(out, coarse[half:]),
        8 * hops.tiles.size * lanes,
        hops.tiles.nbytes,
    )


def laplacian(backend: Backend, links: ComplexArray) -> Iterator[Case]:
    for real in (np.float32, np.float64):
        operators = SliceOperators(backend, links[0], real)
        noise = np.random.default_rng(2).random((operators.sites, 3, 2, 120)).astype(real)
        x, y = backend.upload(noise), backend.zeros(noise.shape, real)
        yield Case(
            f"Laplacian filter step, {np.dtype(real)}",
            lambda operators=operators, x=x, y=y: operators.laplacian(x, y, 0.1, 6.0, 0.5),
            456 * operators.sites * 120,
            3 * x.nbytes,
            real,
        )


@click.command(help=__doc__)
@field_options
def main(bench: Bench) -> None:
    device = bench.backend
    links = bench.links()
    dims = dims_of(links)
    plan = plan_solves(device, dims, 96, "antiperiodic", SolverSettings())
    for check in run_checks(Sample(device, plan.lanes)):
        require(check.passed, check.name)
    ordering = block_ordering(dims, plan.block or dims)
    mixed = wilson_clover(device, links, ACTION, ordering, plan.lanes, [True])[True]
    shape = (plan.lanes, *links.shape[:4], 4, 6)
    noise = np.random.default_rng(0).normal(size=shape).view(complex)
    cases = [*peaks(device, ordering.volume, plan.lanes), *dirac(mixed, links, noise)]
    cases += solver_parts(mixed, noise, plan.modes) if plan.block else []
    cases += laplacian(device, links)
    # Taking turns gives every kernel, and the peaks, the same share of a drifting machine.
    times = [[timed(device, case.launch)[0] for case in cases] for _ in range(REPEATS)]
    rates = [(c.flops / t, c.bytes / t, t) for c, t in zip(cases, np.median(times, 0), strict=True)]
    peak = {np.float32: rates[0][0], np.float64: rates[1][0], "memory": rates[2][1]}
    rows = [
        {
            "kernel": case.name,
            "ms": 1e3 * seconds,
            "Gflop/s": flops / 1e9,
            "% of peak": 100 * flops / peak[case.real],
            "GB/s": traffic / 1e9,
            "% of bandwidth": 100 * traffic / peak["memory"],
        }
        for case, (flops, traffic, seconds) in zip(cases, rates, strict=True)
    ]
    bench.report("kernels", rows)


if __name__ == "__main__":
    main()
