"""The pion at rest between any two slices, which shows how far open boundaries reach."""

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.parallel.split import Split, whole


def bulk_pion(line: QuarkLine, bulk: range, modes: int, split: Split | None = None) -> RealArray:
    """(source, sink) of ubar g5 d, counted from the bulk's first slice. NaN where no source is.

    At rest the elemental is 1, so that the correlator is the sum of |tau|^2.
    """
    split = split or whole(bulk.stop)
    slices = len(split.part_of(bulk))
    pion = np.full((len(bulk), slices), np.nan)
    for source_time in line.source_times if slices else ():
        tau = line.forward(source_time, slices, modes)
        pion[bulk.index(source_time)] = [np.vdot(sink, sink).real for sink in tau]
    return np.hstack(split.group.gather(pion))
