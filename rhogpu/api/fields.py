"""Gauge fields."""

from collections.abc import Iterator, Sequence

from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray
from rhogpu.backend import select_backend
from rhogpu.gauge import smearing
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.lattice.geometry import as_links


def generate(
    dims: Sequence[int], beta: float, count: int, seed: int, *, backend: str = "auto"
) -> Iterator[ComplexArray]:
    """The quenched fields that `rho generate` makes. `dims` is (x, y, z, t)."""
    return generate_ensemble(select_backend(backend), dims, beta, count, seed)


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
