"""The kernels that work on links, against gauge/reference.py."""

from collections.abc import Iterator

import numpy as np

from rhogpu.doctor.sample import DOUBLE, Comparison, Sample, compare
from rhogpu.gauge import reference
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.observables import plaquette
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.gauge.wilson_loops import wilson_loops
from rhogpu.lattice.geometry import neighbour_table


def smearing(sample: Sample) -> Iterator[Comparison]:
    links, usual = sample.links, Smearing()
    for name, method, plain in (
        ("nHYP", Smearing("nhyp"), reference.hyp(links, usual.alpha, reference.project_u3)),
        ("HYP", Smearing("hyp"), reference.hyp(links, usual.alpha, reference.project_su3)),
        ("stout", Smearing("stout"), reference.stout_step(links, usual.stout_rho)),
    ):
        yield compare(f"{name} smearing", smear(sample.backend, links, method), plain, DOUBLE)


def loops(sample: Sample) -> Iterator[Comparison]:
    found = wilson_loops(sample.backend, sample.links, 2, 2)
    yield compare("Wilson loops", found, reference.wilson_loops(sample.links, 2, 2), DOUBLE)


def link_updates(sample: Sample) -> Iterator[Comparison]:
    backend, plain, mu = sample.backend, sample.links.copy(), 1
    even = np.indices(plain.shape[:4]).sum(axis=0) % 2 == 0
    links = backend.empty(plain.shape, np.complex128)
    backend.copy(links, backend.upload(plain))
    sites = backend.upload(np.flatnonzero(even).astype(np.int32))
    update = backend.kernel("heatbath", "update_links", np.float64)
    update(
        sites.size, links, backend.upload(neighbour_table(sample.dims)), sites, mu, 0, 0, 1, 0, 0
    )
    plain[even, mu] = reference.overrelax(plain, mu)[even]
    yield compare("overrelaxation", backend.download(links), plain, DOUBLE)

    # Against the strong-coupling series. The tolerance is six standard errors on 4^4 sites.
    beta = 2.0
    fields = generate_ensemble(backend, sample.dims, beta, 20, 1, thermalisation=5, separation=1)
    series = beta / 18 + beta**2 / 216 - 5 * beta**4 / 93312
    yield compare("heatbath plaquette", np.mean([plaquette(u) for u in fields]), series, 0.065)
