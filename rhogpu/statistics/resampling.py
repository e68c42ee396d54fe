"""Jackknife and bootstrap over bins of configurations.

A resampled quantity is an array whose row 0 comes from the full ensemble and whose other rows come
from the samples. Any function applied row by row gives another, with every correlation kept.
With weights, each mean is sum(w C) / sum(w). Time and memory grow linearly with the configurations.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.statistics.weights import check_sample_sums, effective_number, normalised

Method = Literal["jackknife", "bootstrap"]


@dataclass(frozen=True)
class Resampling(ABC):
    """One set of samples."""

    method: ClassVar[Method]
    #: How many independent measurements there are.
    bins: int
    samples: int
    #: Of each configuration, with a mean of 1.
    weights: RealArray | None = field(default=None, kw_only=True)

    @cached_property
    def effective_bins(self) -> int:
        """How many bins of equal weight these are worth. Whatever judges an error counts these."""
        if self.weights is None:
            return self.bins
        sums, sizes = bin_sums(self.weights, self.bins)
        return max(1, round(effective_number(sums / sizes)))

    @property
    def bins_in_words(self) -> str:
        effective = f"{self.effective_bins} effective bin{'s' * (self.effective_bins > 1)}"
        return f"{self.bins} bins" if self.weights is None else effective

    @property
    @abstractmethod
    def scale(self) -> float:
        """The variance of a quantity over the summed squared deviations of its samples."""

    @abstractmethod
    def _sample_means(self, data: RealArray) -> RealArray:
        """(configuration, n) to (samples, n)."""

    def means(self, data: NDArray[Any]) -> NDArray[Any]:
        """(configuration, ...) to the resampled mean (1 + samples, ...)."""
        flat = np.ascontiguousarray(data, np.result_type(data, float)).reshape(len(data), -1)
        parts = flat.view(float)
        if self.weights is None:
            means: NDArray[Any] = self._plain_means(parts)
        else:
            column = self.weights[:, None]
            means = self._plain_means(column * parts) / self._plain_means(column)
        return means.view(flat.dtype).reshape(-1, *data.shape[1:])

    def _plain_means(self, data: RealArray) -> RealArray:
        return np.vstack([data.mean(axis=0), self._sample_means(data)])

    def __post_init__(self) -> None:
        if self.weights is not None:
            sums, sizes = self._plain_means(np.column_stack([self.weights, abs(self.weights)])).T
            check_sample_sums(sums, sizes, self.method)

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


@dataclass(frozen=True)
class _Jackknife(Resampling):
    method = "jackknife"

    @property
    def scale(self) -> float:
        return (self.bins - 1) / self.bins

    def _sample_means(self, data: RealArray) -> RealArray:
        sums, sizes = bin_sums(data, self.bins)
        return np.asarray((sums.sum(axis=0) - sums) / (len(data) - sizes[:, None]))


@dataclass(frozen=True)
class _Bootstrap(Resampling):
    method = "bootstrap"
    #: (sample, bin): how often each was drawn.
    draws: RealArray

    @property
    def scale(self) -> float:
        return self.bins / (self.bins - 1) / (self.samples - 1)

    def _sample_means(self, data: RealArray) -> RealArray:
        sums, sizes = bin_sums(data, self.bins)
        return np.asarray(self.draws @ sums / (self.draws @ sizes)[:, None])


@dataclass(frozen=True)
class GivenBootstrap(Resampling):
    """Another program's bootstrap samples, from the rows that `as_configurations` made of them."""

    method = "bootstrap"
    #: How many rows that was given, of which some may since have been left out.
    rows: int

    @property
    def scale(self) -> float:
        return 1 / (self.samples - 1)

    def _sample_means(self, data: RealArray) -> RealArray:
        mean = data.mean(axis=0)
        return np.asarray(mean + (data - mean) / np.sqrt(self.rows))


def make_resampling(
    configurations: int,
    method: Method = "jackknife",
    bin_size: int = 1,
    samples: int = 500,
    seed: int = 0,
    weights: RealArray | None = None,
) -> Resampling:
    """`weights` may have any normalisation and sign, but must not cancel."""
    bins = configurations // bin_size
    if bins < 2:
        raise RhoError(
            f"too few configurations: {configurations} in bins of {bin_size} give no error "
            "estimate, which needs 2 bins. Add configurations or lower the bin size."
        )
    weights = None if weights is None else normalised(weights)
    if method == "jackknife":
        return _Jackknife(bins, bins, weights=weights)
    draws = np.random.default_rng(seed).multinomial(bins, np.full(bins, 1 / bins), samples)
    return _Bootstrap(bins, samples, draws.astype(float), weights=weights)


def bin_sums(data: NDArray[Any], bins: int) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """And the bins' sizes. They are consecutive, and left-over configurations are spread out."""
    edges = -(-np.arange(bins + 1) * len(data) // bins)
    return np.add.reduceat(data, edges[:-1]), np.diff(edges)


def as_configurations(samples: NDArray[Any], method: Method, mean: NDArray[Any]) -> NDArray[Any]:
    """Rows with this mean, whose scatter gives the errors that the resampled means have.

    For the jackknife they are the configurations themselves.
    """
    stretch = 1 - len(samples) if method == "jackknife" else np.sqrt(len(samples))
    return np.asarray(mean + stretch * (samples - samples.mean(axis=0)))
