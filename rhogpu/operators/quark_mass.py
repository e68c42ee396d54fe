"""Whether kappa is beyond its critical value, from the pion basis that every run measures.

The pion's mass falls to a minimum there and rises again, so it does not tell. By the axial Ward
identity, the correlator of g5 with g5 gt has the sign of the quark mass.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rhogpu.storage.correlator_file import CorrelatorSet

# Of C_12 / C_11 between configurations, as measured on 4^3 slices. Larger ones scatter less.
_LEAST_SCATTER = 0.1


def negative_mass_warning(correlators: CorrelatorSet) -> str | None:
    pion = correlators.channels.get("pion/000")
    if pion is None or len(pion.operators) < 2:
        return None
    # With open boundaries, the times that no source reaches are NaN.
    if (times := np.isfinite(pion.data[..., 0, 0]).any(axis=0).sum()) < 3:
        return None
    # Midway between the excited states of t = 0 and the zero of this correlator at T/2. With open
    # boundaries, it is early enough for most sources to reach it.
    matrices = pion.data[:, max(times // 4, 1)].real
    with np.errstate(all="ignore"):
        ratios = (matrices[:, 0, 1] + matrices[:, 1, 0]) / (2 * matrices[:, 0, 0])
    # Only noise in C_11 can take a ratio beyond 1.
    if not (ratios := ratios[np.isfinite(ratios)].clip(-1, 1)).size:
        return None
    scatter = max(ratios.std(), _LEAST_SCATTER, _stochastic_scatter(correlators.parameters))
    if ratios.mean() > -3 * scatter / math.sqrt(len(ratios)):
        return None
    kappa = correlators.parameters.get("kappa")
    quark = f"kappa = {kappa:.8g} (mass = {0.5 / kappa - 4:.6g})" if kappa else "kappa"
    return (
        f"{quark} lies beyond its critical value for these links: the pion's correlators show a "
        "negative quark mass, so the energies are not those of QCD. Lower quark.kappa, or raise "
        "quark.mass. Smearing moves the critical value towards kappa = 0.125 (mass = 0)."
    )


def _stochastic_scatter(parameters: Mapping[str, Any]) -> float:
    """That of a mean of terms of order 1, one for each pair of noises and projector in modes."""
    if "noises" not in parameters:
        return 0.0
    return 1 / math.sqrt(math.comb(parameters["noises"], 2) * parameters["mode_interlace"])
