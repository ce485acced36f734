"""Spectral libraries: files and objects to a ``(spectrum, band)`` array."""
