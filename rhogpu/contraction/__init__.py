"""Operators as data, Wick's theorem and its evaluation."""
