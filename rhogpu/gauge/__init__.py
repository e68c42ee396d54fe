"""Gauge fields: files, smearing, generation and Wilson loops."""
