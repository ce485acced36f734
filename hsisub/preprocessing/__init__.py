"""The preprocessing stage."""
