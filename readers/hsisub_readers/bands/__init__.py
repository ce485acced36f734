"""The one place that decides wavelengths, widths and flags, for every format."""
