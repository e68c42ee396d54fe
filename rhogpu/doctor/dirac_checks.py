"""The Wilson-clover kernels against the sparse matrix of dirac/reference.py."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import spsolve

from rhogpu.dirac.operator import wilson_clover
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.doctor.sample import ACTION, BLOCK, DOUBLE, SINGLE, Comparison, Sample, compare
from rhogpu.lattice.ordering import block_ordering


def dirac_operator(sample: Sample) -> Iterator[Comparison]:
    for real, label, tolerance in ((np.float64, "double", DOUBLE), (np.float32, "single", SINGLE)):
        operator, x, b = sample.operator(real, BLOCK), sample.spinors(), sample.spinors()
        ordering = operator.ordering
        field, rhs, out = (sample.field(ordering, columns, real) for columns in (x, b, b))
        operator.apply(out, field)
        found = sample.columns(ordering, out)
        yield compare(f"Dirac operator, {label}", found, sample.dirac @ x, tolerance)
    operator.residual(out, rhs, field)
    yield compare("Dirac residual", sample.columns(ordering, out), b - sample.dirac @ x, SINGLE)

    blocks = ordering.positions // ordering.block_volume
    operator.apply_block_part(out, field, -1)
    plain = sample.dirac_part(lambda row, column: blocks[row] == blocks[column]) @ x
    yield compare("Dirac operator within blocks", sample.columns(ordering, out), plain, SINGLE)


def other_actions(sample: Sample) -> Iterator[Comparison]:
    ordering, opened = block_ordering(sample.dims, BLOCK), sample.links.copy()
    opened[-1, ..., 3, :, :] = 0
    cases = {
        "open, exponential clover": (opened, replace(ACTION, clover="exponential", cf=1.2)),
        "anisotropic Dirac operator": (sample.links, replace(ACTION, xi0=3, nu=1.2, csw_time=0.7)),
    }
    for name, (links, action) in cases.items():
        both = wilson_clover(sample.backend, links, action, ordering, sample.lanes, [False])[False]
        x = sample.spinors()
        field, out = (sample.field(ordering, x, np.float64) for _ in range(2))
        both.double.apply(out, field)
        plain = dirac_matrix(links, action, antiperiodic=False) @ x
        yield compare(name, sample.columns(ordering, out), plain, DOUBLE)


def even_odd_halves(sample: Sample) -> Iterator[Comparison]:
    operator, x, b = sample.operator(np.float32, sample.dims), sample.spinors(), sample.spinors()
    ordering, half = operator.ordering, operator.ordering.volume // 2
    field, rhs, out = (sample.field(ordering, columns, np.float32) for columns in (x, b, b))
    operator.apply_even(out[:half], field[:half], field[half:])
    operator.solve_odd(out[half:], rhs[half:], field[:half])

    odd = np.repeat(ordering.positions >= half, 12)
    odd_rows, plain = sample.dirac[odd], sample.dirac @ x
    plain[odd] = spsolve(odd_rows[:, odd], b[odd] - odd_rows[:, ~odd] @ x[~odd])
    yield compare("even-odd halves", sample.columns(ordering, out), plain, SINGLE)
