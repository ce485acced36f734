"""Hyperspectral subspace identification."""
