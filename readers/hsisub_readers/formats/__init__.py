"""File formats, whatever sensor filled them."""
