"""Which xi = a_s / a_t an ensemble's analysis takes: the given one, or the pion's. Never xi0."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from rhogpu.analysis.channel import Channel
from rhogpu.analysis.dispersion import DispersionFit, fit_dispersion
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.notation import with_error
from rhogpu.scattering.anisotropy import NO_LATTICE_RELATION, Anisotropy
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.json_document import HIDDEN, INLINE, Json

_LARGEST_TENSION = 3.0


@dataclass(frozen=True)
class AnisotropyResult:
    """Without a given value or a fit, xi is not known, and `sampled` is None."""

    xi: Estimate = field(metadata=INLINE)
    source: Literal["fit", "given"]
    doubt: str | None
    #: It checks a given value.
    fit: DispersionFit | None
    no_fit_reason: str | None
    sampled: Anisotropy | None = field(metadata=HIDDEN)

    @property
    def what_to_give(self) -> str:
        return (
            f"the anisotropy xi = a_s/a_t cannot be fitted, as {self.no_fit_reason}. Give it with "
            "--anisotropy, or as anisotropy in [analysis]. It is not the bare xi0"
        )


def is_anisotropic(parameters: Json, settings: AnalysisSettings) -> bool:
    """`parameters` are those of correlators.h5. Raises RhoError for the lattice relation then."""
    found = parameters.get("xi0", 1) != 1 or settings.states_anisotropy
    if found and settings.dispersion == "lattice":
        raise RhoError(f"{NO_LATTICE_RELATION}: use the continuum one")
    return found


def find_anisotropy(
    pions: Iterable[Channel], box: Box, settings: AnalysisSettings, resampling: Resampling
) -> AnisotropyResult:
    fit, reason = None, None
    try:
        fit = fit_dispersion(pions, box, settings, resampling)
    except RhoError as fault:
        reason = str(fault)
    if given := settings.given_anisotropy:
        return AnisotropyResult(given, "given", None, fit, reason, Anisotropy.given(given))
    if fit is None:
        return AnisotropyResult(Estimate(), "fit", None, None, reason, None)
    return AnisotropyResult(fit.anisotropy, "fit", fit.doubt, fit, None, fit.sampled)


def anisotropy_complaints(
    found: AnisotropyResult | None, parameters: Json, settings: AnalysisSettings
) -> Iterator[str]:
    """All but the doubt, which the phase shifts inherit."""
    if found is None:
        # nu rescales the quark's speed of light, and may as well have been tuned to make it 1.
        if (nu := parameters.get("nu", 1)) != 1 and settings.anisotropy is None:
            yield (
                f"nu = {nu:g} with xi0 = 1: the lattice is taken as isotropic. To measure "
                'xi = a_s/a_t on the pion, set anisotropy = "fit"'
            )
    elif not found.xi:
        yield f"{found.what_to_give}. Until then, moving pions' thermal terms are not removed"
    elif found.source == "given":
        yield from _against_given(found.xi, found.fit, parameters.get("xi0", 1))
    elif found.fit and not found.fit.dof:
        yield "one moving pion fixes xi exactly, so nothing tests the dispersion relation"


def _against_given(xi: Estimate, fit: DispersionFit | None, bare: float) -> Iterator[str]:
    given = f"the given anisotropy {with_error(xi.value, xi.error)}"
    if xi.value == bare:
        yield f"{given} is the bare xi0, but the kinematics needs the measured a_s/a_t"
    if fit:
        fitted = fit.anisotropy
        tension = abs(xi.value - fitted.value) / math.hypot(xi.error, fitted.error)
        if tension > _LARGEST_TENSION:
            yield (
                f"{given} is used, but lies {tension:.1f} errors from the "
                f"{with_error(fitted.value, fitted.error)} of the pion's dispersion relation"
            )
