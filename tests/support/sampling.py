"""How an ensemble samples its correlators: from sources in an open lattice, or with weights."""

import numpy as np


def over_sources(measure, starts):
    """The mean of `measure()`, drawn anew for each source, over those that reach each time.

    `starts` count from the bulk's first slice. A time that none reaches is NaN.
    """
    draws = np.array([measure() for _ in starts])
    size = draws.shape[2]
    reaches = (np.add.outer(starts, np.arange(size)) < size)[:, None, :, None, None]
    counts = reaches.sum(axis=0)
    return (draws * reaches).sum(axis=0) * np.where(counts, 1 / np.maximum(counts, 1), np.nan)


def biased_ensemble(rng, configs):
    """Each configuration's u, and the weights that move the mean of u to 0.

    A correlator times (1 - slope u t) has its true energies only with the weights. They are
    log-normal, and one in 30 is negative.
    """
    spread = rng.uniform(0.5, 0.9)
    u = rng.standard_normal(configs) - spread
    return u, np.exp(spread * u) * np.where(rng.random(configs) < 1 / 30, -1, 1)


def tilted(data, u, slope):
    return data * (1 - slope * np.outer(u, np.arange(data.shape[1])))[..., None, None]


def bulk_pion(rng, size, starts, mass, wall=0.0, excited=0.5, configs=100, step=1.0):
    """(config, source, sink), with a term wall * exp(-2 mass x) at x slices from either end.

    Its noise is a random walk from the source to the sink, as a local mass's would be.
    """
    places = np.arange(size)
    distance = np.abs(places[:, None] - places)
    edge = 1 + wall * (np.exp(-2 * mass * places) + np.exp(-2 * mass * places[::-1]))
    exact = np.exp(-mass * distance) * (1 + excited * np.exp(-3 * mass * distance))
    walk = np.cumsum(0.03 * np.sqrt(step) * rng.standard_normal((configs, size)), axis=1)
    noise = np.sign(places[:, None] - places) * (walk[:, :, None] - walk[:, None])
    pion = exact * np.outer(edge, edge) * (1 + noise + 0.01 * rng.standard_normal(noise.shape))
    pion[:, ~np.isin(places, starts)] = np.nan
    return pion
