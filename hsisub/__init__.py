"""Hyperspectral subspace identification: noise, signal dimension and endmember count.

Start with `analyze`. Names load on first use, which keeps the command line quick.
"""

import importlib as _importlib
import typing as _typing

from hsisub._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from hsisub import datasets, estimators, preprocessing
    from hsisub.analysis import analyze
    from hsisub.band_selection import BandSelection, select_bands
    from hsisub.batch import analyze_batch
    from hsisub.combination import combine
    from hsisub.evaluation.angles import principal_angles
    from hsisub.evaluation.sharpness import sharpness_index
    from hsisub.libraries import match_spectra, open_library
    from hsisub.output.writers.cubes import write_cube
    from hsisub.result import Analysis, load
    from hsisub.simulation.scenes import simulate_scene
    from hsisub.subspace.base import Estimate
    from hsisub.subspace.bnp import cluster_pixels
    from hsisub_readers import CubeFormatError, CubeWarning, open_cube, orthorectify


__all__ = [
    "Analysis",
    "BandSelection",
    "CubeFormatError",
    "CubeWarning",
    "Estimate",
    "analyze",
    "analyze_batch",
    "cluster_pixels",
    "combine",
    "datasets",
    "estimators",
    "load",
    "match_spectra",
    "open_cube",
    "open_library",
    "orthorectify",
    "preprocessing",
    "principal_angles",
    "select_bands",
    "sharpness_index",
    "simulate_scene",
    "write_cube",
]

#: The public names that each module defines. The rest of `__all__` are modules themselves.
_HOMES = {
    "hsisub.analysis": ("analyze",),
    "hsisub.combination": ("combine",),
    "hsisub.band_selection": ("BandSelection", "select_bands"),
    "hsisub.batch": ("analyze_batch",),
    "hsisub.evaluation.angles": ("principal_angles",),
    "hsisub.evaluation.sharpness": ("sharpness_index",),
    "hsisub.libraries": ("match_spectra", "open_library"),
    "hsisub.simulation.scenes": ("simulate_scene",),
    "hsisub.output.writers.cubes": ("write_cube",),
    "hsisub.result": ("Analysis", "load"),
    "hsisub.subspace.base": ("Estimate",),
    "hsisub.subspace.bnp": ("cluster_pixels",),
    "hsisub_readers": ("CubeFormatError", "CubeWarning", "open_cube", "orthorectify"),
}


def __getattr__(name: str) -> _typing.Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(module), name)
    if name in __all__:
        return _importlib.import_module(f"hsisub.{name}")
    raise AttributeError(f"module 'hsisub' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
