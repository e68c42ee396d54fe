"""Correlated least squares for a model that is linear in its parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.statistics.covariance import FEWEST_BINS, regularised
from rhogpu.statistics.least_squares import response
from rhogpu.statistics.resampling import Resampling


@dataclass(frozen=True)
class LinearFit:
    #: Resampled: (1 + samples, parameter).
    parameters: RealArray
    chi2: float
    dof: int
    #: How far the covariance was regularised: 0 when there are samples enough.
    shrinkage: float

    @property
    def p_value(self) -> float | None:
        return float(chdtrc(self.dof, self.chi2)) if self.dof else None


def linear_fit(design: RealArray, values: RealArray, resampling: Resampling) -> LinearFit:
    """Fit design (point, parameter) to each row of values, which are a jackknife's.

    A covariance from few bins leads the fit to where their noise happens to cancel. So each sample
    then has the covariance of the other bins alone, and the error includes that of the weights.
    """
    if not (resampling.error(values) > 1e-13).all():
        raise RhoError("the data are the same on all configurations, so they have no errors")
    deviations, bins = resampling.deviations(values), resampling.effective_bins
    whiten, shrinkage = _whitener(deviations, bins)
    parameters = values @ (response(whiten @ design) @ whiten).T
    for sample in range(len(deviations)) if shrinkage and bins >= FEWEST_BINS else ():
        others = np.delete(deviations, sample, axis=0)
        own, _ = _whitener(others - others.mean(axis=0), bins)
        parameters[1 + sample] = response(own @ design) @ own @ values[1 + sample]
    residual = whiten @ (values[0] - design @ parameters[0])
    return LinearFit(
        parameters, float(residual @ residual), len(design) - design.shape[1], shrinkage
    )


def _whitener(deviations: RealArray, bins: int) -> tuple[RealArray, float]:
    """And the shrinkage. Too few bins do not even tell which points are the more precise."""
    covariance = deviations.T @ deviations
    if bins < FEWEST_BINS:
        return np.eye(len(covariance)) / np.sqrt(covariance.diagonal().mean()), 1.0
    covariance, shrinkage = regularised(covariance, bins, chain=True)
    return np.linalg.inv(np.linalg.cholesky(covariance)), shrinkage
