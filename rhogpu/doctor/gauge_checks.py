"""The kernels that work on links, against gauge/reference.py."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.doctor.sample import DOUBLE, Comparison, Sample, compare
from rhogpu.gauge import reference
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.observables import TEMPORAL, plane_plaquettes, plaquette
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.gauge.wilson_loops import spatial_loops, wilson_loops
from rhogpu.lattice.geometry import neighbour_table


def smearing(sample: Sample) -> Iterator[Comparison]:
    links, usual = sample.links, Smearing()
    for name, method, plain in (
        ("nHYP", Smearing("nhyp"), reference.hyp(links, usual.alpha, reference.project_u3)),
        ("HYP", Smearing("hyp"), reference.hyp(links, usual.alpha, reference.project_su3)),
        ("stout", Smearing("stout"), reference.stout_step(links, usual.stout_rho)),
    ):
        yield compare(f"{name} smearing", smear(sample.backend, links, method), plain, DOUBLE)
    links = _opened(links)
    for name, method, plain in (
        ("nHYP", Smearing("nhyp"), reference.hyp(links, usual.alpha, reference.project_u3)),
        ("stout", Smearing("stout"), reference.stout_step(links, usual.stout_rho)),
    ):
        yield compare(f"{name} smearing, open", smear(sample.backend, links, method), plain, DOUBLE)


def loops(sample: Sample) -> Iterator[Comparison]:
    found = wilson_loops(sample.backend, sample.links, 2, 2)
    yield compare("Wilson loops", found, reference.wilson_loops(sample.links, 2, 2), DOUBLE)
    links = _opened(sample.links)
    found = wilson_loops(sample.backend, links, 2, 2)
    yield compare("Wilson loops, open", found, reference.wilson_loops(links, 2, 2), DOUBLE)
    plain = reference.wilson_loops(links, 2, 2, list(permutations(range(3), 2)))
    yield compare("Wilson loops, spatial", spatial_loops(sample.backend, links, 2), plain, DOUBLE)


def link_updates(sample: Sample) -> Iterator[Comparison]:
    backend = sample.backend
    yield _overrelaxation("overrelaxation", sample, sample.links, 1)
    yield _overrelaxation("overrelaxation, open, anisotropic", sample, _opened(sample.links), 0.3)

    # Against the strong-coupling series. The tolerances are six standard errors on 4^4 sites.
    beta = 2.0
    fields = generate_ensemble(backend, sample.dims, beta, 20, 1, thermalisation=5, separation=1)
    found = np.mean([plaquette(u) for u in fields])
    yield compare("heatbath plaquette", found, _strong_coupling(beta), 0.065)

    xi0 = 1.5
    fields = generate_ensemble(
        backend,
        sample.dims,
        beta,
        12,
        1,
        thermalisation=3,
        separation=1,
        boundary="open",
        anisotropy=xi0,
    )
    found = np.mean([_kinds_of_plaquette(u) for u in fields], axis=0)
    series = _strong_coupling([beta * xi0, beta / xi0, beta / xi0 / 2])
    yield compare("heatbath, open, anisotropic", found, series, 0.11)


def _overrelaxation(name: str, sample: Sample, start: ComplexArray, weight: float) -> Comparison:
    backend, plain, mu = sample.backend, start.copy(), 1
    even = np.indices(plain.shape[:4]).sum(axis=0) % 2 == 0
    links = backend.empty(plain.shape, np.complex128)
    backend.copy(links, backend.upload(plain))
    sites = backend.upload(np.flatnonzero(even).astype(np.int32))
    neighbours = backend.upload(neighbour_table(sample.dims))
    update = backend.kernel("heatbath", "update_links", np.float64)
    update(sites.size, links, neighbours, sites, mu, 0, 0, weight, 0, 0)
    plain[even, mu] = reference.overrelax(plain, mu, weight)[even]
    return compare(name, backend.download(links), plain, DOUBLE)


def _strong_coupling(beta: ArrayLike) -> RealArray:
    """The mean of a plaquette whose own coupling is beta."""
    return np.asarray(np.polyval([-5 / 93312, 0, 1 / 216, 1 / 18, 0], np.asarray(beta, float)))


def _kinds_of_plaquette(links: ComplexArray) -> list[float]:
    """Of an open field: temporal, spatial inside, and spatial on the boundaries."""
    last = len(links) - 1
    return [
        plane_plaquettes(links, range(last))[TEMPORAL].mean(),
        plane_plaquettes(links, range(1, last))[~TEMPORAL].mean(),
        plane_plaquettes(links, range(-1, 1))[~TEMPORAL].mean(),
    ]


def _opened(links: ComplexArray) -> ComplexArray:
    opened = links.copy()
    opened[-1, ..., 3, :, :] = 0
    return opened
