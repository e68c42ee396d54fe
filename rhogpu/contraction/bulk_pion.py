"""The pion at rest between any two slices, which shows how far open boundaries reach."""

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.contraction.quark_line import QuarkLine


def bulk_pion(line: QuarkLine, bulk: range, modes: int) -> RealArray:
    """(source, sink) of ubar g5 d, counted from the bulk's first slice. NaN where no source is.

    At rest the elemental is 1, so that the correlator is the sum of |tau|^2.
    """
    pion = np.full((len(bulk), len(bulk)), np.nan)
    for source_time in line.source_times:
        tau = line.forward(source_time, bulk, modes)
        pion[bulk.index(source_time)] = [np.vdot(sink, sink).real for sink in tau]
    return pion
