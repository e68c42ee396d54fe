"""The pion at rest between any two slices, which shows how far open boundaries reach."""

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.contraction.assignments import Pool, noise_groups, shares
from rhogpu.contraction.quark_line import QuarkLine, solution_kets, source_kets
from rhogpu.parallel.split import Split, whole


def bulk_pion(line: QuarkLine, bulk: range, modes: int, split: Split | None = None) -> RealArray:
    """(source, sink) of ubar g5 d, counted from the bulk's first slice. NaN where no source is.

    At rest the elemental is 1, so that the correlator is the sum of |tau|^2.
    """
    split = split or whole(bulk.stop)
    slices = len(split.part_of(bulk))
    pion = np.full((len(bulk), slices), np.nan)
    for source_time in line.source_times if slices else ():
        tau, sources = line.forward(source_time, slices, modes)
        pion[bulk.index(source_time)] = [_squared(sink, sources) for sink in tau]
    return np.hstack(split.group.gather(pion))


def _squared(solutions: ComplexArray, sources: ComplexArray | None) -> float:
    """Tr[tau tau^+], for a stochastic line from each pair of different noises."""
    if sources is None:
        return float(np.vdot(solutions, solutions).real)
    phi, rho = solution_kets(solutions, len(sources)), source_kets(sources)
    total = 0.0
    for group in noise_groups(len(sources)):
        size, count = phi[group].shape[:2]
        rows = [kets[group].reshape(size * count, -1) for kets in (phi, rho)]
        at_sink, at_source = (each @ each.conj().T for each in rows)
        pairs = (at_sink * at_source.conj()).real.reshape(size, count, size, count).sum(axis=(1, 3))
        total += size / len(sources) * np.vdot(shares((Pool("light"),) * 2, size), pairs)
    return total
