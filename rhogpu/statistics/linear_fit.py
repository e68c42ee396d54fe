"""Correlated least squares for a model that is linear in its parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.statistics.covariance import regularised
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
    """Fit design (point, parameter) to each row of values, with the full ensemble's covariance."""
    if not (resampling.error(values) > 1e-13).all():
        raise RhoError("the data are the same on all configurations, so they have no errors")
    covariance, shrinkage = regularised(
        resampling.covariance(values), resampling.effective_bins, chain=True
    )
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    parameters = values @ (response(whiten @ design) @ whiten).T
    residual = whiten @ (values[0] - design @ parameters[0])
    return LinearFit(
        parameters, float(residual @ residual), len(design) - design.shape[1], shrinkage
    )
