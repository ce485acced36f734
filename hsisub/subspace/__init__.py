"""The subspace stage."""
