"""Hyperspectral files as lazy xarray cubes."""
