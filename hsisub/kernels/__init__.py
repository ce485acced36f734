"""Optional C versions of the innermost loops. Each caller has its own in NumPy, to fall back on."""
