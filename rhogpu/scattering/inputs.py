"""The checks that `rho phase-shift` and `rhogpu.phase_shifts` share."""

import contextlib
import math
import numbers
from collections.abc import Mapping, Set

from rhogpu.arguments import items, real_number, refusal
from rhogpu.errors import RhoError
from rhogpu.notation import parse_measurement
from rhogpu.scattering.anisotropy import LARGEST_XI, SMALLEST_XI
from rhogpu.scattering.frame import Frame, Vector
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.zeta import LARGEST_GAMMA, LARGEST_Q2, in_range
from rhogpu.statistics.estimate import Estimate

LARGEST_EXTENT = 10_000
LARGEST_D = 9


def checked_number(given: object, name: str) -> float:
    if isinstance(given, bool) or not math.isfinite(number := real_number(name, given)):
        raise refusal(name, "a finite number", given)
    return number


def checked_entries(given: object, name: str, *parts: str) -> list[object]:
    """The entries of a tuple, list or array that has one for each of `parts`."""
    with contextlib.suppress(RhoError):
        if not isinstance(given, Mapping | Set):
            return items(name, given, len(parts))
    raise refusal(name, f"({', '.join(parts)})", given)


def checked_cut(given: object) -> float | None:
    if given is not None and not checked_number(given, "max_energy") > 0:
        raise refusal("max_energy", "positive", given)
    return None if given is None else checked_number(given, "max_energy")


def checked_measurement(given: object, name: str) -> Estimate:
    """A positive quantity, from (value, error) or from text such as 0.1673(16)."""
    if isinstance(given, str):
        try:
            value, error = parse_measurement(given)
        except RhoError as fault:
            raise RhoError(f"{name}: {fault}") from None
    else:
        value, error = (
            checked_number(n, name) for n in checked_entries(given, name, "value", "error")
        )
    if not 0 <= (error or 0) < value:
        raise RhoError(
            f"{name} = {value:g} with error {error or 0:g}: it must be positive, and its error "
            "from 0 up to that"
        )
    return Estimate(value, error or 0.0)


def checked_anisotropy(given: object) -> Estimate:
    """A measurement, or a number without an error."""
    xi = checked_measurement((given, 0) if isinstance(given, numbers.Real) else given, "anisotropy")
    if not SMALLEST_XI <= xi.value <= LARGEST_XI:
        raise RhoError(
            f"the anisotropy is a_s/a_t, from {SMALLEST_XI:g} to {LARGEST_XI:g}, not {xi.value:g}"
        )
    return xi


def checked_extent(given: object) -> float:
    extent = checked_number(given, "the extent L")
    if not 2 <= extent <= LARGEST_EXTENT:
        raise RhoError(f"the extent L counts sites, from 2 to {LARGEST_EXTENT}, not {extent:g}")
    return int(extent) if extent.is_integer() else extent


def checked_frame(d: object, irrep: object, wave: int) -> tuple[Frame, str | None]:
    """With a second mass, a p wave has an s wave beside it. Samples may yet bring that mass.

    So an s-wave irrep is let through, together with why it must be refused for two pions.
    """
    momentum, name = checked_irrep(d, irrep)
    try:
        return Frame(momentum, name, wave), None
    except RhoError as fault:
        with contextlib.suppress(RhoError):
            return Frame(momentum, name, 0), str(fault)
        if wave == 1 and not any(momentum):
            raise RhoError(f"{fault}. With a second mass there is also A1g") from None
        raise


def checked_irrep(d: object, irrep: object) -> tuple[Vector, str]:
    names = ("dx", "dy", "dz")
    x, y, z = map(checked_number, checked_entries(d, "d", *names), names)
    for name, value in zip(names, (x, y, z), strict=True):
        if not value.is_integer() or abs(value) > LARGEST_D:
            raise RhoError(f"{name} must be a small whole number, not {value:g}")
    if not isinstance(irrep, str):
        raise refusal("the irrep", "a name such as 'A1'", irrep)
    return (int(x), int(y), int(z)), irrep


def check_level(frame: Frame, energy: float, error: float, m_pi: float, box: Kinematics) -> None:
    """Raises RhoError for a typed level that can have no phase shift."""
    if not 0 <= error < energy:
        raise RhoError(
            f"energy {energy:g} with error {error:g}: the energy must be positive, and its error "
            "from 0 up to that"
        )
    cm_energy = box.cm_energy(frame.d, energy)
    if not cm_energy * LARGEST_GAMMA > energy:
        raise RhoError(
            f"the energy {energy:g} is too small for the momentum of d = {frame.d} at "
            f"L = {box.extent:g}. Energies are in the lab frame. Is the anisotropy "
            f"{box.anisotropy:g}?"
        )
    if not in_range(box.p_squared(cm_energy, m_pi) / box.momentum_unit**2, 1):
        other = "" if box.m_other is None else f" and m_other = {box.m_other:g}"
        raise RhoError(
            f"the energy {energy:g} is out of range for m_pi = {m_pi:g}{other} (|q^2| may be up to "
            f"{LARGEST_Q2:g}). Are {'all' if other else 'both'} in lattice units?"
        )
