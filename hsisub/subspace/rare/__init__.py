"""Rare materials: scoring pixels, listing and grouping the outliers, and keeping them denoised."""
