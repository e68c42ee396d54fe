"""Extents, neighbours and site orderings."""
