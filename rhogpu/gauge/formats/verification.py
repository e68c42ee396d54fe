"""The checks on a field that has been read. Each raises GaugeFileError with the cause."""

from collections.abc import Sequence

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import Notice
from rhogpu.gauge.formats.layout import GaugeFileError, Layout, Recorded
from rhogpu.gauge.formats.slices import SliceSummary
from rhogpu.gauge.observables import TEMPORAL, GaugeBoundary, largest_violation
from rhogpu.lattice.geometry import format_extents

# Sound single-precision files are unitary only to a few 1e-6.
_UNITARITY_TOLERANCE = 1e-4


def check_data(layout: Layout, slices: Sequence[SliceSummary], boundary: GaugeBoundary) -> float:
    """Checksum, finiteness and unitarity. Returns the violation of unitarity."""
    causes = []
    if layout.checksum is not None:
        sums = layout.checksum[0].combined(part.checksum for part in slices), layout.checksum[1]
        found, recorded = (" ".join(f"{n:08x}" for n in each) for each in sums)
        if found != recorded:
            causes.append(
                f"wrong checksum: the links give {found}, and the file records {recorded}"
            )
    violation = largest_violation([part.violations for part in slices], boundary)
    if not violation <= _UNITARITY_TOLERANCE:
        causes.append(_why_not_unitary(slices, boundary, violation))
    if causes:
        raise GaugeFileError("; ".join(causes))
    return violation


def _why_not_unitary(
    slices: Sequence[SliceSummary], boundary: GaugeBoundary, violation: float
) -> str:
    for t, part in enumerate(slices):
        if not part.is_finite:
            return f"the links hold NaN or infinity, first on time slice {t}"
    for t, part in enumerate(slices[:-1] if boundary == "open" else slices):
        if part.is_cut:
            return (
                f"the links are not unitary: time links from slice {t} vanish. With open "
                "boundaries, all those from the last of several slices do, and no others"
            )
    return f"the links are not unitary: U U^+ differs from 1 by up to {violation:.2g}"


def check_recorded(name: str, found: float, recorded: Recorded | None) -> None:
    if recorded is not None and not abs(found - recorded.value) <= recorded.tolerance:
        raise GaugeFileError(
            f"wrong {name}: the links give {found:.9f}, and the file records {recorded.value:.9f}"
        )


def check_given_dims(layout: Layout, planes: RealArray) -> None:
    """With the right volume but the wrong shape, some plane's plaquettes are not closed loops.

    Anisotropy lowers all the spatial plaquettes alike, so those are compared only with each other.
    """
    peers = np.where(TEMPORAL, planes.max(), planes[~TEMPORAL].max())
    if not layout.records_dims and np.any((peers > 0.3) & (planes < peers / 4)):
        raise GaugeFileError(
            f"the extents {format_extents(layout.dims)} that were given cannot be its own: "
            f"with them the plaquette is {planes.max():.3f} in one plane and {planes.min():.3f} "
            "in another"
        )


def boundary_notes(layout: Layout, boundary: GaugeBoundary) -> list[Notice]:
    """The links decide. Many writers call every field periodic, so that is no oddity."""
    odd = [
        f"{key} is {value!r}"
        for key, value in layout.boundaries
        if value.lower() not in ("periodic", boundary if key == "BOUNDARY_4" else None)
    ]
    taken = "periodic" if boundary == "periodic" else "open in time, periodic in space,"
    text = ", ".join([*odd, f"but the links are taken as {taken} and used as stored"])
    return [Notice("boundary in a header", text)] if odd else []
