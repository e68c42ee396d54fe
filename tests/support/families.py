"""Families of synthetic correlator matrices with known energies, for the closure suite.

Each seed draws its own 30 energies, overlaps, noise level, growth of the noise and correlation in
time. Energies are drawn in units of the coarsest lattice, and a finer one samples the same physics.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

import rhogpu
from support.sampling import biased_ensemble, over_sources, tilted

STATES = 30
DURATION = 24


@dataclass(frozen=True)
class Family:
    configs: int = 300
    operators: int = 4
    #: The time spacing.
    step: float = 1.0
    #: The noise swamps the signal within a few slices.
    short: bool = False
    close_levels: bool = False
    heavy_tails: bool = False
    exceptional: bool = False
    #: Of neighbouring configurations.
    autocorrelation: float = 0.0
    bin_size: int = 1
    noise: float = 1.0
    #: One to six sources in an open lattice: late times have fewer, and the last ones none.
    open: bool = False
    #: Without their weights, the energies are 2.5 to 4.5% of the lowest too low.
    reweighted: bool = False
    #: Overlaps are unit Gaussians. No analysis can find a ground state that no operator creates.
    weakest_ground: float = 0.3


@dataclass(frozen=True)
class Closure:
    """Of the levels without a doubt. Errors are in units of the coarsest lattice."""

    number: np.ndarray
    pull: np.ndarray
    error: np.ndarray
    #: How many of the two lowest levels there were to find.
    lowest: int

    @property
    def found(self):
        return np.sum(self.number <= 2) / self.lowest


FAMILIES = {
    "24 configurations": Family(configs=24),
    "50 configurations": Family(configs=50),
    "300 configurations": Family(),
    "1 operator": Family(operators=1),
    "3 operators": Family(operators=3),
    "16 operators": Family(operators=16),
    "spacing 1/2": Family(step=1 / 2),
    "spacing 1/4": Family(step=1 / 4),
    "1 operator, spacing 1/4": Family(operators=1, step=1 / 4),
    "1 operator, 24 configurations": Family(operators=1, configs=24),
    "16 operators, 50 configurations": Family(operators=16, configs=50),
    "spacing 1/4, 50 configurations": Family(step=1 / 4, configs=50),
    "short signal": Family(configs=50, short=True),
    "levels 4% apart": Family(close_levels=True),
    "heavy tails": Family(configs=100, heavy_tails=True),
    "exceptional configuration": Family(configs=100, exceptional=True),
    "binned chain": Family(configs=600, autocorrelation=0.6, bin_size=15),
    "noise / 30": Family(noise=1 / 30),
    "anisotropy 3.444": Family(step=1 / 3.444),
    "open boundaries": Family(open=True),
    "open boundaries, 50 configurations": Family(open=True, configs=50),
    "reweighted": Family(reweighted=True),
    "reweighted, 50 configurations": Family(reweighted=True, configs=50),
}
# In these, a state that hardly couples can stay hidden for as long as the signal lasts.
BEYOND_REACH = {
    "1 operator, any overlap": Family(operators=1, weakest_ground=0),
    "short signal, spacing 1/4": Family(configs=50, short=True, step=1 / 4),
}


def draw(family, seed):
    """The true energies in lattice units, and the matrices (config, t, i, j)."""
    rng = np.random.default_rng(seed)
    gaps = rng.uniform(0.15, 0.3) * rng.uniform(0.6, 1.4, STATES - 1)
    ground = rng.uniform(0.25, 0.6)
    if family.close_levels:
        gaps[0] = 0.04 * ground
    energies = ground + np.append(0, np.cumsum(gaps))
    size, growth = 0.03 * 3 ** rng.uniform(-1, 1), rng.uniform(0.05, 0.2)
    if family.short:
        size, growth = 3 * size, rng.uniform(0.5, 0.8)
    memory, envelope = rng.uniform(0.7, 0.97), rng.uniform(-0.5, 0.25)
    follows_operators = rng.random() < 0.5
    overlaps = rng.standard_normal((family.operators, STATES)) * (energies / ground) ** envelope
    while np.linalg.norm(overlaps[:, 0]) < family.weakest_ground:
        overlaps[:, 0] = rng.standard_normal(family.operators)

    times = family.step * np.arange(round(DURATION / family.step))
    amplitudes = overlaps * np.exp(-np.outer(times, energies) / 2)[:, None]
    exact = amplitudes @ amplitudes.mT
    shape = (family.configs, *exact.shape)

    def one_source():
        noise = _chain(rng.standard_normal(shape), memory**family.step, axis=1)
        return _chain(noise, family.autocorrelation, axis=0)

    if family.open:
        starts = np.linspace(rng.integers(1, 7), DURATION, rng.integers(1, 7), endpoint=False)
        noise = np.sqrt(len(starts)) * over_sources(one_source, starts // family.step)
    else:
        noise = one_source()
    if family.heavy_tails:  # Student's t with 3 degrees of freedom
        noise /= np.sqrt(rng.chisquare(3, (family.configs, 1, 1, 1)))
    root = _noise_root(exact, follows_operators)
    data = exact + (family.noise * size * np.exp(growth * times))[:, None, None] * (
        root @ noise @ root.mT
    )
    if family.exceptional:  # a near-zero mode: far larger, and falling more slowly
        spike = 10 ** rng.uniform(0.5, 2.5) * np.exp(rng.uniform(0, 0.5) * ground * times)
        data[rng.integers(family.configs)] *= spike[:, None, None]
    return energies * family.step, data


def closure(family, seeds, ignore_weights=False):
    """The default analysis against the truth, through the public interface alone."""
    rows = []
    for seed in seeds:
        energies, data = draw(family, seed)
        options = {"bin_size": family.bin_size}
        if family.reweighted:
            u, weights = biased_ensemble(np.random.default_rng([seed, 1]), family.configs)
            data = tilted(data, u, 0.05 * energies[0])
            options |= {} if ignore_weights else {"weights": weights}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rhogpu.RhoWarning)
            levels = rhogpu.energies(data, **options)["levels"]
        rows += [
            (v["level"], (v["energy"] - energies[v["level"] - 1]) / v["error"], v["error"])
            for v in levels
            if not v.get("doubt")
        ]
    number, pull, error = np.reshape(rows, (-1, 3)).T
    return Closure(number, pull, error / family.step, len(seeds) * min(family.operators, 2))


def _chain(noise, correlation, axis):
    """Unit variance, with this correlation between neighbours along `axis`."""
    fresh = np.sqrt(1 - correlation**2)
    np.moveaxis(noise, axis, 0)[0] /= fresh
    return lfilter([fresh], [1, -correlation], noise, axis)


def _noise_root(exact, follows_operators):
    """Operators fluctuate together either as far as they resemble each other, or all by half."""
    sizes = np.sqrt(np.einsum("tii->ti", exact))
    correlation = exact / sizes[:, :, None] / sizes[:, None]
    if not follows_operators:
        correlation = np.broadcast_to((1 + np.eye(exact.shape[1])) / 2, exact.shape)
    values, vectors = np.linalg.eigh(correlation)
    return sizes[:, :, None] * ((vectors * np.sqrt(values.clip(0) + 1e-3)[:, None]) @ vectors.mT)
