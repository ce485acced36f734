"""Loading the best build of the kernels that this processor can run."""

from __future__ import annotations

import ctypes
import os
from functools import cache

from hsisub.kernels.builds import BUILDS, FOLDER, file_name

#: The environment variable that names one of `BUILDS` to use, or `NONE`.
CHOICE = "HSISUB_KERNELS"
#: The name for using no kernels.
NONE = "numpy"
#: What each build exports; `calls` wraps the kernels and gives their formulas. All return a C bool.
#: - runs_here: whether this processor has the build's instructions.
#: - all_above: whether all values are finite and above a floor.
#: - sum_products: a covariance's sums over prescreened pixels; false if memory is short.
#: - project: whitened pixels' scores and residuals; false if memory is short.
#: - settle: non-negative least squares for each pixel; false if memory is short.
FUNCTIONS = ("runs_here", "all_above", "sum_products", "project", "settle")


def chosen() -> str:
    """Name the build in use, or `NONE`."""
    asked = os.environ.get(CHOICE, "").strip().lower()
    if asked and asked not in (*BUILDS, NONE):
        raise ValueError(f"{CHOICE} is {asked!r}; unset it, or choose from {(*BUILDS, NONE)}.")
    for build in BUILDS:
        if asked in ("", build) and load(build):
            return build
    return NONE


def library() -> ctypes.CDLL | None:
    """Return the kernels, if there are any to use. A call releases Python's global lock."""
    build = chosen()
    return None if build == NONE else load(build)


@cache
def load(build: str) -> ctypes.CDLL | None:
    """Return a build, unless it was not compiled or this processor cannot run it."""
    try:
        loaded = ctypes.CDLL(str(FOLDER / file_name(build)))
    except OSError:
        return None
    for name in FUNCTIONS:
        getattr(loaded, name).restype = ctypes.c_bool
    return loaded if loaded.runs_here() else None
