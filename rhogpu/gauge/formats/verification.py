"""The checks on a field that has been read. Each raises GaugeFileError with the cause."""

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.gauge.formats.layout import GaugeFileError, Layout, Recorded
from rhogpu.gauge.observables import unitarity_violation
from rhogpu.lattice.geometry import format_extents

# Sound single-precision files are unitary only to a few 1e-6.
_UNITARITY_TOLERANCE = 1e-4


def check_data(layout: Layout, links: ComplexArray, checksum: tuple[int, ...] | None) -> float:
    """Checksum, finiteness and unitarity. Returns the violation of unitarity."""
    causes = []
    if layout.checksum is not None and checksum is not None and checksum != layout.checksum[1]:
        found, recorded = (" ".join(f"{n:08x}" for n in s) for s in (checksum, layout.checksum[1]))
        causes.append(f"wrong checksum: the links give {found}, and the file records {recorded}")
    violation = unitarity_violation(links)
    if not violation <= _UNITARITY_TOLERANCE:
        causes.append(_why_not_unitary(links, violation))
    if causes:
        raise GaugeFileError("; ".join(causes))
    return violation


def _why_not_unitary(links: ComplexArray, violation: float) -> str:
    for t, time_slice in enumerate(links):
        if not np.isfinite(time_slice).all():
            return f"the links hold NaN or infinity, first on time slice {t}"
    if not links[-1, ..., 3, :, :].any() and links[-1, ..., :3, :, :].any():
        return (
            "the links are not unitary: the last time links vanish, as with open boundaries, "
            "and only periodic fields can be used"
        )
    return f"the links are not unitary: U U^+ differs from 1 by up to {violation:.2g}"


def check_recorded(name: str, found: float, recorded: Recorded | None) -> None:
    if recorded is not None and not abs(found - recorded.value) <= recorded.tolerance:
        raise GaugeFileError(
            f"wrong {name}: the links give {found:.9f}, and the file records {recorded.value:.9f}"
        )


def check_given_dims(layout: Layout, planes: RealArray) -> None:
    """With the right volume but the wrong shape, some plane's plaquettes are not closed loops."""
    if not layout.records_dims and planes.max() > 0.3 and planes.min() < planes.max() / 4:
        raise GaugeFileError(
            f"the extents {format_extents(layout.dims)} that were given cannot be its own: "
            f"with them the plaquette is {planes.max():.3f} in one plane and {planes.min():.3f} "
            "in another"
        )
