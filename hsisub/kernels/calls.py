"""The kernels as functions of arrays. C checks nothing, so every shape is checked here.

Each function passes its arguments in the order of the C function of the same name. Its NumPy twin
explains the mathematics: `Fill.usable`, `Accumulator.sums`, `Projection` and `nonnegative`.
"""

from __future__ import annotations

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from hsisub._types import Flags, Floats, Integers
from hsisub.kernels.library import library

#: The numbers of bands that the kernels take. With fewer, a SIMD vector is mostly padding. With
#: more, chunks are taken one at a time, and BLAS has all the cores where a kernel has one.
SUPPORTED_BANDS = range(16, 1024)
#: What `sum_products` reads, in the order of the enum `Type` in ``stored.h``.
SUMMED_TYPES = (np.float32, np.int16, np.uint16)
#: What `sum_products` knows of a band besides its index in the block, with the defaults: the terms
#: of ``value = stored * gain / divisor + offset``, the bounds of a valid value, the centre of the
#: sums, and the terms of ``white = screen_gain * (value - screen_mean)``.
_BAND_TERMS = {
    "gain": 1.0,
    "divisor": 1.0,
    "offset": 0.0,
    "lower_bound": -np.inf,
    "upper_bound": np.inf,
    "centre": 0.0,
    "screen_mean": 0.0,
    "screen_gain": 1.0,
}
#: The `Band` of ``prescreen.h``.
BAND = np.dtype([("index", np.int64), *((name, np.float32) for name in _BAND_TERMS)])


class Screen(NamedTuple):
    """The test of ``score = max(largest |z|, rms_weight x RMS of z)``.

    Here ``z = white - white @ axes @ loadings``. A score up to `min_threshold` passes. So does one
    up to `threshold`, unless the pixel holds one of the `stuck_values`, or three equal adjacent
    bands.
    """

    axes: Floats
    loadings: Floats
    stuck_values: Floats
    rms_weight: float
    min_threshold: float
    threshold: float


def band_table(indices: Integers, **terms: ArrayLike) -> np.ndarray:
    """Return a `BAND` for each index. Each of the `terms` is one number, or one for each band."""
    table = np.empty(len(indices), BAND)
    table["index"] = indices
    for name, term in (_BAND_TERMS | terms).items():
        table[name] = term
    return table


def is_compiled() -> bool:
    """Say whether there are kernels to call."""
    return library() is not None


def takes(pixels: Floats) -> bool:
    """Say whether the kernels take these ``(pixel, band)`` values."""
    fits = pixels.dtype == np.float32 and pixels.shape[1] in SUPPORTED_BANDS
    return fits and pixels.flags.aligned and is_compiled()


def sums_from(dtype: np.dtype[Any], n_bands: int) -> bool:
    """Say whether `sum_products` can sum this many bands of a block of this type."""
    return dtype in SUMMED_TYPES and n_bands in SUPPORTED_BANDS and is_compiled()


def all_above(pixels: Floats, floor: float) -> bool:
    """Say whether every value is finite and above `floor`."""
    return bool(_function("all_above")(_Matrix(pixels, pixels.shape), ctypes.c_float(floor)))


def sum_products(
    stored: np.ndarray,
    bands: np.ndarray,
    pivots: Integers,
    slopes: Floats,
    wanted: Flags,
    *,
    paddings: Floats | None = None,
    screen: Screen | None = None,
) -> tuple[Flags, Floats, Floats]:
    """Sum the `wanted` pixels of a ``(y, x, band)`` block that pass quick tests, in float32.

    `bands` has a `BAND` for each band that is summed. A pixel passes if:

    - all its values lie strictly between their lower and upper bounds;
    - given ``(spectrum, band)`` `paddings`, even none, its middle band differs from theirs, and
      from its own first or last band;
    - given a `screen`, its outlier score is within that screen's limits.

    With ``y = value - centre`` and ``r = y - y[pivots] @ slopes``, the results are:

    - a flag for each pixel that was summed, in row-major order;
    - the ``(band + 1, band)`` sums of `Accumulator.sums`: ``sum(r r')``, and a last row ``sum(r)``;
    - the ``(column, band)`` sums of ``y``, which are empty unless there is a `screen`.
    """
    height, width, n_stored = stored.shape
    n_bands = len(bands)
    # An IndexError here, and not a crash in C.
    checked_bands = bands.copy()
    checked_bands["index"] = np.arange(n_stored)[bands["index"]]
    checked_pivots = np.arange(n_bands)[pivots]
    is_summed = _checked(wanted, (height * width,)).astype(bool)
    sums = np.empty((n_bands + 1, n_bands))
    column_sums = np.empty((0, 0) if screen is None else (n_bands, width), np.float32)
    middles = np.empty((0, 0)) if paddings is None else paddings[None, :, n_bands // 2]
    _call(
        "sum_products",
        _Stored(stored),
        _Pointer(checked_bands, BAND, (n_bands,)),
        _Pointer(checked_pivots, ctypes.c_long, (len(slopes),)),
        _Matrix(slopes.T, (n_bands, len(pivots))),
        _Matrix(middles, middles.shape),
        _Screen(screen, n_bands),
        _Pointer(is_summed, bool, is_summed.shape),
        _Pointer(sums, float, sums.shape),
        _Matrix(column_sums, column_sums.shape),
    )
    return is_summed, sums, column_sums.T


def project(
    pixels: Floats,
    mean: Floats,
    whitener: Floats,
    bandwidth: tuple[int, int],
    axes: Floats,
    loadings: Floats | None,
    weights: Floats,
    n_kept: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the scores, sums, energies and peaks of a `Projection`, in float32::

        white    = whitener @ (pixel - mean)
        scores   = white @ axes                      of which the first `n_kept` are returned
        sums     = scores^2 @ weights
        residual = white - scores[:k] @ loadings     for the k rows of `loadings`
        energy   = sum(residual^2)
        peak     = max(residual^2)

    The `whitener` is a gain for each band, or a matrix with `bandwidth` non-zero diagonals below
    and above the main one. Without `loadings`, the energies and the peaks are empty.
    """
    n_pixels, n_bands = pixels.shape
    n_axes, n_sums = axes.shape[1], weights.shape[1]
    n_below, n_above = bandwidth
    has_residual = loadings is not None
    if loadings is None:
        loadings = axes.T[:0]
    is_matrix = whitener.ndim == 2
    matrix = whitener if is_matrix else np.empty((0, n_bands))
    scores = np.empty((n_pixels, min(n_kept, n_axes)), np.float32)
    sums = np.empty((n_sums, n_pixels), np.float32)
    energies, peaks = np.empty((2, n_pixels if has_residual else 0), np.float32)
    _call(
        "project",
        _Matrix(pixels, pixels.shape),
        _Pointer(mean, np.float32, (n_bands,)),
        _Pointer(np.ones(n_bands) if is_matrix else whitener, np.float32, (n_bands,)),
        _Matrix(matrix, (n_bands if is_matrix else 0, n_bands)),
        ctypes.c_long(max(n_below, 0)),  # only a guard: C would index with a negative one
        ctypes.c_long(max(n_above, 0)),
        _Matrix(axes.T, (n_axes, n_bands)),
        _Matrix(loadings.T, (n_bands, min(len(loadings), n_axes))),
        _Matrix(weights.T, (n_sums, n_axes)),
        _Matrix(scores, scores.shape),
        _Matrix(sums, sums.shape),
        _Pointer(energies if has_residual else None, np.float32, (n_pixels,)),
        _Pointer(peaks if has_residual else None, np.float32, (n_pixels,)),
    )
    return scores, sums.T, energies, peaks


def settle(
    system: Floats,
    targets: Floats,
    used: Flags | None,
    allowed: Flags | None,
    n_nonnegative: int,
    *,
    tolerance: float,
    accepted_violation: float,
    block_exchanges: int,
    max_exchanges: int,
) -> tuple[Floats, Flags]:
    """Solve ``weights @ system = targets`` for each pixel by the block pivoting of `nonnegative`.

    The first `n_nonnegative` unknowns must not be negative, and their part of the `system` must be
    positive definite. `targets`, `used` and `allowed` are ``(pixel, unknown)``. `used` guesses
    which unknowns are non-zero, and only those `allowed` may be; None flags them all.

    An *exchange* corrects that guess where a weight or gradient is below
    ``-tolerance * sum(|targets|)``. The first `block_exchanges` correct all such weights at once,
    and later ones only the first, up to `max_exchanges` in all.

    Returns those first weights, and the pixels in which they miss a condition of the optimum by
    over ``accepted_violation * sum(|targets|)``.
    """
    n_pixels, size = shape = targets.shape
    weights, is_unsolved = np.empty((n_pixels, min(n_nonnegative, size))), np.empty(n_pixels, bool)
    _call(
        "settle",
        _Pointer(system, float, (size, size)),
        ctypes.c_long(size),
        ctypes.c_long(weights.shape[1]),
        ctypes.c_double(tolerance),
        ctypes.c_double(accepted_violation),
        ctypes.c_long(block_exchanges),
        ctypes.c_long(max_exchanges),
        ctypes.c_long(n_pixels),
        _Pointer(targets, float, shape),
        _Pointer(used, bool, shape),
        _Pointer(allowed, bool, shape),
        _Pointer(weights, float, weights.shape),
        _Pointer(is_unsolved, bool, is_unsolved.shape),
    )
    return weights, is_unsolved


class _Matrix(ctypes.Structure):
    """The `Matrix` of ``matrix.h``: values in any memory order."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("rows", ctypes.c_long),
        ("columns", ctypes.c_long),
        ("down", ctypes.c_long),  # the stride from row to row, in values
        ("across", ctypes.c_long),  # and from column to column
    )

    def __init__(self, array: Floats, shape: tuple[int, ...]) -> None:
        self.array = np.require(_checked(array, shape), np.float32, "A")  # kept alive for the call
        steps = (stride // self.array.itemsize for stride in self.array.strides)
        super().__init__(self.array.ctypes.data, *shape, *steps)


class _Stored(ctypes.Structure):
    """The `Stored` of ``stored.h``: a ``(y, x, band)`` block in any memory order."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("sizes", ctypes.c_long * 3),
        ("steps", ctypes.c_long * 3),
        ("type", ctypes.c_int),
    )

    def __init__(self, block: np.ndarray) -> None:
        self.array = block if block.flags.aligned else block.copy()  # kept alive for the call
        steps = tuple(stride // block.itemsize for stride in self.array.strides)
        kind = SUMMED_TYPES.index(block.dtype)
        super().__init__(self.array.ctypes.data, block.shape, steps, kind)


class _Screen(ctypes.Structure):
    """The `Screen` of ``prescreen.h``; for None, one without rows."""

    _fields_ = (
        ("matrices", _Matrix * 3),
        ("limits", ctypes.c_float * 3),
    )

    def __init__(self, screen: Screen | None, n_bands: int) -> None:
        if screen is not None:
            n_axes = len(screen.loadings)
            self.kept_alive = (
                _Matrix(screen.axes.T, (n_axes, n_bands)),
                _Matrix(screen.loadings.T, (n_bands, n_axes)),
                _Matrix(screen.stuck_values[None], (1, len(screen.stuck_values))),
            )
            limits = screen.rms_weight, screen.min_threshold, screen.threshold
            super().__init__(self.kept_alive, limits)


class _Pointer(ctypes.c_void_p):
    """The address of values in C order, or NULL for None."""

    def __init__(self, array: np.ndarray | None, dtype: DTypeLike, shape: tuple[int, ...]) -> None:
        if array is not None:
            self.array = np.ascontiguousarray(_checked(array, shape), dtype)  # kept alive too
            self.value = self.array.ctypes.data


def _checked(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if array.shape != shape:
        raise ValueError(f"An array has the shape {array.shape}, where {shape} is needed.")
    return array


def _function(name: str) -> Any:
    return getattr(library(), name)


def _call(name: str, *arguments: Any) -> None:
    """Call a kernel that returns false only when it cannot allocate its buffers."""
    if not _function(name)(*arguments):
        raise MemoryError
