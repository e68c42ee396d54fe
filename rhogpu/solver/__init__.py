"""Solvers of the Dirac equation for many right-hand sides at once."""
