"""Gauge fields."""

from collections.abc import Iterator, Sequence

from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray
from rhogpu.backend import select_backend
from rhogpu.gauge import smearing
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.observables import GaugeBoundary
from rhogpu.lattice.geometry import as_links


def generate(
    dims: Sequence[int],
    beta: float,
    count: int,
    seed: int,
    *,
    boundary: GaugeBoundary = "periodic",
    anisotropy: float = 1.0,
    backend: str = "auto",
) -> Iterator[ComplexArray]:
    """The quenched fields that `rho generate` makes. `dims` is (x, y, z, t).

    `boundary` is "periodic" or "open", in time. `anisotropy` is the gauge action's bare xi0.
    """
    return generate_ensemble(
        select_backend(backend), dims, beta, count, seed, boundary=boundary, anisotropy=anisotropy
    )


def smear(
    links: ArrayLike,
    kind: smearing.SmearingKind = "nhyp",
    *,
    alpha: tuple[float, float, float] = smearing.Smearing.alpha,
    stout_steps: int = smearing.Smearing.stout_steps,
    stout_rho: float = smearing.Smearing.stout_rho,
    stout_spatial: bool = False,
    backend: str = "auto",
) -> ComplexArray:
    """The smeared links (t, z, y, x, mu, 3, 3)."""
    settings = smearing.Smearing(kind, alpha, stout_steps, stout_rho, stout_spatial)
    return smearing.smear(select_backend(backend), as_links(links), settings)
