"""Gauge fields (t, z, y, x, mu, 3, 3) for tests. `dims` is (x, y, z, t)."""

import numpy as np


def random_complex(rng, shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_unitary(rng, shape, spread=10.0):
    """exp(i spread H) with H a random traceless Hermitian matrix."""
    h = random_complex(rng, (*shape, 3, 3))
    h = (h + h.conj().mT) / 2
    h -= np.trace(h, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3
    values, vectors = np.linalg.eigh(h)
    return (vectors * np.exp(1j * spread * values)[..., None, :]) @ vectors.conj().mT


def unit_links(dims):
    return np.broadcast_to(np.eye(3, dtype=complex), (*dims[::-1], 4, 3, 3)).copy()


def random_links(dims, seed, spread=0.2):
    return random_unitary(np.random.default_rng(seed), (*dims[::-1], 4), spread)


def opened(links):
    """A copy with open boundaries: no time links from the last slice."""
    links = links.copy()
    links[-1, ..., 3, :, :] = 0
    return links


def gauge_transform(links, rotation):
    """U_mu(x) -> g(x) U_mu(x) g(x + mu)^+, for g of shape (t, z, y, x, 3, 3)."""
    ahead = np.stack([np.roll(rotation, -1, axis=3 - mu) for mu in range(4)], axis=4)
    return rotation[..., None, :, :] @ links @ ahead.conj().mT
