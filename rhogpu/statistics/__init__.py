"""Resampling, covariance and least squares."""
