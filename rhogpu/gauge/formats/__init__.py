"""Gauge file formats."""
