"""Jackknife and bootstrap over bins of configurations.

A resampled quantity is an array whose row 0 comes from the full ensemble and whose other rows come
from the samples. Any function applied row by row gives another, with every correlation kept.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError

Method = Literal["jackknife", "bootstrap"]


@dataclass(frozen=True)
class Resampling:
    """One set of samples: `weights` is (1 + samples, configuration), and each row sums to 1."""

    method: Method
    bins: int
    weights: RealArray

    @property
    def samples(self) -> int:
        return len(self.weights) - 1

    @property
    def scale(self) -> float:
        """The variance of a quantity over the summed squared deviations of its samples."""
        if self.method == "jackknife":
            return (self.bins - 1) / self.bins
        return self.bins / (self.bins - 1) / (self.samples - 1)

    def means(self, data: NDArray[Any]) -> NDArray[Any]:
        """(configuration, ...) to the resampled mean (1 + samples, ...)."""
        flat = np.ascontiguousarray(data, np.result_type(data, float)).reshape(len(data), -1)
        means: NDArray[Any] = (self.weights @ flat.view(float)).view(flat.dtype)
        return means.reshape(-1, *data.shape[1:])

    def deviations(self, values: RealArray) -> RealArray:
        """(1 + samples, ...) to d (samples, ...), scaled so that the covariance is d^T d."""
        scaled: RealArray = (values[1:] - values[1:].mean(axis=0)) * np.sqrt(self.scale)
        return scaled

    def error(self, values: RealArray) -> RealArray:
        """The standard error of each entry of a real resampled quantity."""
        return np.asarray(np.sqrt((self.deviations(values) ** 2).sum(axis=0)))

    def covariance(self, values: RealArray) -> RealArray:
        """(1 + samples, n) to the covariance (n, n) of row 0."""
        deviations = self.deviations(values)
        return deviations.T @ deviations


def make_resampling(
    configurations: int,
    method: Method = "jackknife",
    bin_size: int = 1,
    samples: int = 500,
    seed: int = 0,
) -> Resampling:
    """Bins are consecutive. Left-over configurations are spread over the bins, not dropped."""
    bins = configurations // bin_size
    if bins < 2:
        raise RhoError(
            f"too few configurations: {configurations} in bins of {bin_size} give no error "
            "estimate, which needs 2 bins. Add configurations or lower the bin size."
        )
    if method == "jackknife":
        counts = 1 - np.eye(bins)
    else:
        draws = np.random.default_rng(seed).multinomial(bins, np.full(bins, 1 / bins), samples)
        counts = draws.astype(float)
    bin_of = np.arange(configurations) * bins // configurations
    weights = np.vstack([np.ones(configurations), counts[:, bin_of]])
    return Resampling(method, bins, weights / weights.sum(axis=1, keepdims=True))
