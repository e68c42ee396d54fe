"""The run file's `[scale]` table."""

from pydantic import field_validator

from rhogpu.setting_types import Count, Fraction, Positive, Table


class ScaleSettings(Table):
    """Ranges are [first, last], and follow the lattice's size where they are left out."""

    r0_fm: Positive = 0.48
    alpha: tuple[Fraction, Fraction, Fraction] = (0.75, 0.6, 0.3)
    times: tuple[Count, Count] | None = None
    distances: tuple[Count, Count] | None = None
    continuum_distances: tuple[Count, Count] | None = None
    bin_size: Count | None = None  # absent means that of [analysis]

    @field_validator("times", "distances", "continuum_distances")
    @classmethod
    def _ascending(cls, ends: tuple[int, int] | None) -> tuple[int, int] | None:
        if ends and ends[0] >= ends[1]:
            raise ValueError("should be [first, last], with the first the smaller")
        return ends
