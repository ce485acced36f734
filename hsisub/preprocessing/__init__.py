"""From a cube to its moments and noise. Each step that `hsisub.analyze` takes is usable alone."""

from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.steps import (
    compute_moments,
    drop_bad_bands,
    estimate_noise,
    select_pixels,
    unwhiten,
    whiten,
)
from hsisub.preprocessing.whitening import Noise

__all__ = [
    "Moments",
    "Noise",
    "compute_moments",
    "drop_bad_bands",
    "estimate_noise",
    "select_pixels",
    "unwhiten",
    "whiten",
]
