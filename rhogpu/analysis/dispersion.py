"""xi = a_s / a_t from the pion's dispersion relation, (a_t E)^2 = (a_t m)^2 + (a_s p)^2 / xi^2.

E^2 is linear in m^2 and 1 / xi^2. The line is fitted on every sample, under the energies' whole
covariance.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from rhogpu.analysis.channel import Channel, best_meson
from rhogpu.analysis.level_results import EnergyResult, energy_result
from rhogpu.analysis.scattering_results import Band
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.notation import name_some
from rhogpu.scattering.anisotropy import Anisotropy
from rhogpu.scattering.fit import POOR_FIT
from rhogpu.spectrum.averaging import Energy
from rhogpu.statistics.covariance import regularised
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.least_squares import response
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.json_document import HIDDEN, INLINE, PAIRED

# As for an energy. The slope 1 / xi^2 is then only 2.5 errors from zero.
_LARGEST_RELATIVE_ERROR = 0.2
_CURVE_POINTS = 40


@dataclass(frozen=True)
class DispersionPoint:
    channel: str
    momentum: tuple[int, ...]
    #: (a_s p)^2
    p_squared: float
    energy: EnergyResult = field(metadata=INLINE)
    #: From this energy and the mass alone.
    anisotropy: Estimate = field(metadata=PAIRED)
    in_fit: bool


@dataclass(frozen=True)
class DispersionCurve:
    p_squared: RealArray
    energy_squared: Band = field(metadata=PAIRED)


@dataclass(frozen=True)
class DispersionFit:
    anisotropy: Estimate = field(metadata=PAIRED)
    statistical: float
    systematic: float
    doubt: str | None
    chi2: float
    dof: int
    p: float | None
    #: The pion at rest is the first.
    points: list[DispersionPoint]
    curve: DispersionCurve
    sampled: Anisotropy = field(metadata=HIDDEN)


@dataclass(frozen=True)
class _Pion:
    channel: Channel
    energy: Energy
    p_squared: float
    #: What the settings say of its use, if anything.
    wanted: bool | None


def fit_dispersion(
    channels: Iterable[Channel], box: Box, settings: AnalysisSettings, resampling: Resampling
) -> DispersionFit:
    """Of the pions' `channels`. Raises RhoError, with the reason, for no fit."""
    pions = _one_for_each_momentum(channels, replace(box, anisotropy=1.0), settings)
    if not pions or pions[0].p_squared:
        raise RhoError("there is no pion mass")
    rest, *moving = pions
    allowed = [pion for pion in moving if pion.wanted is not False]
    if not allowed:
        raise RhoError(
            "every moving pion has use = false" if moving else "no moving pion has an energy"
        )
    sound = [pion for pion in allowed if pion.wanted or not pion.energy.doubt]
    used = [rest, *(sound or allowed)]
    line = _Line(used, resampling)
    if (xi := line.anisotropy) is None:
        raise RhoError("the pion's energy does not rise significantly with its momentum")
    dof, error = len(used) - 2, line.estimate.error
    p = float(chdtrc(dof, line.chi2)) if dof else None
    doubted = [pion.channel.name for pion in used if pion.energy.doubt]
    doubt = f"it rests on {name_some(doubted, 3)}, in doubt" if doubted else None
    if p is not None and p < POOR_FIT:
        # The error grows by sqrt(chi^2/dof).
        xi = replace(xi, own_error=math.hypot(xi.own_error, error * (line.chi2 / dof - 1) ** 0.5))
        doubt = (
            f"the pion's energies do not follow E^2 = m^2 + p^2 (chi^2/dof = {line.chi2:.1f}/{dof})"
            ". In analysis.fits, use = false leaves out a pion whose momentum is too high"
        )
    statistical = float(resampling.error(xi.samples))
    points = [
        DispersionPoint(
            pion.channel.name,
            pion.channel.matrix.momentum,
            pion.p_squared,
            energy_result(pion.energy),
            _Line([rest, pion], resampling).estimate if pion.p_squared else Estimate(),
            in_fit=any(pion is other for other in used),
        )
        for pion in pions
    ]
    return DispersionFit(
        anisotropy=Estimate(xi.value, math.hypot(statistical, xi.systematic)),
        statistical=statistical,
        systematic=xi.systematic,
        doubt=doubt,
        chi2=line.chi2,
        dof=dof,
        p=p,
        points=points,
        curve=line.curve(1.05 * pions[-1].p_squared),
        sampled=replace(xi, doubt=doubt),
    )


def _one_for_each_momentum(
    channels: Iterable[Channel], box: Box, settings: AnalysisSettings
) -> list[_Pion]:
    """By rising momentum. Directions that a rotation joins measure one state on the same data."""
    alike: dict[tuple[float, ...], list[Channel]] = {}
    for channel in channels:
        momentum = np.sort(np.abs(box.momentum(channel.matrix.momentum)))
        alike.setdefault(tuple(momentum.tolist()), []).append(channel)
    pions = []
    for components, own in alike.items():
        wanted = {channel.name: settings.chosen(channel.name, 1).use for channel in own}
        allowed = [c for c in own if wanted[c.name] is not False or not any(components)]
        if (best := best_meson(allowed) or best_meson(own)) and (energy := best.levels[0].energy):
            pions.append(_Pion(best, energy, sum(p**2 for p in components), wanted[best.name]))
    return sorted(pions, key=lambda pion: pion.p_squared)


class _Line:
    """E^2 against p^2, through `pions`, of which the first is at rest."""

    def __init__(self, pions: list[_Pion], resampling: Resampling) -> None:
        energies = np.column_stack([pion.energy.samples for pion in pions])
        squares, design = energies**2, np.array([[1, pion.p_squared] for pion in pions])
        shifts = np.diag(2 * energies[0] * [pion.energy.systematic for pion in pions])
        covariance, _ = regularised(resampling.covariance(squares), resampling.effective_bins)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance + shifts**2))
        follows = response(whiten @ design) @ whiten
        self._resampling = resampling
        # m^2 and 1 / xi^2: on each sample, and how far each pion's systematic error moves them.
        self._parameters, self._shifts = squares @ follows.T, shifts @ follows.T
        self.chi2 = float(np.sum((whiten @ (squares[0] - design @ self._parameters[0])) ** 2))

    @property
    def anisotropy(self) -> Anisotropy | None:
        slopes = self._parameters[:, 1]
        error = math.hypot(self._resampling.error(slopes), *self._shifts[:, 1])
        if not (np.all(slopes > 0) and error / slopes[0] / 2 < _LARGEST_RELATIVE_ERROR):
            return None
        xi = slopes**-0.5
        of_mass, *others = (-(xi[0] ** 3) / 2 * self._shifts[:, 1]).tolist()
        return Anisotropy(xi, math.hypot(*others), of_mass)

    @property
    def estimate(self) -> Estimate:
        if (xi := self.anisotropy) is None:
            return Estimate()
        return Estimate(xi.value, math.hypot(self._resampling.error(xi.samples), xi.systematic))

    def curve(self, highest: float) -> DispersionCurve:
        p_squared = np.linspace(0, highest, _CURVE_POINTS)
        design = np.stack([np.ones_like(p_squared), p_squared])
        rows, systematic = self._parameters @ design, np.linalg.norm(self._shifts @ design, axis=0)
        return DispersionCurve(
            p_squared, Band(rows[0], np.hypot(self._resampling.error(rows), systematic))
        )
