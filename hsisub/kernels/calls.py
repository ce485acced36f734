"""The kernels as functions of arrays. C checks nothing, so every shape is checked here.

Each function passes its arguments in the order of the C function of the same name. Its NumPy twin
explains the mathematics: `Fill.usable`, `Accumulator.sums`, `Projection` and `nonnegative`.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hsisub._types import Flags, Floats, Integers
from hsisub.kernels.library import library

#: The numbers of bands that the kernels take. With fewer, a SIMD vector is mostly padding. With
#: more, chunks are taken one at a time, and BLAS has all the cores where a kernel has one.
SUPPORTED_BANDS = range(16, 1024)
#: What `sum_products` reads, in the order of the enum `Type` in ``sums.c``.
SUMMED_TYPES = (np.float32, np.int16, np.uint16)


def is_compiled() -> bool:
    """Say whether there are kernels to call."""
    return library() is not None


def takes(pixels: Floats, types: tuple[type, ...] = (np.float32,)) -> bool:
    """Say whether a kernel that reads these `types` takes the ``(pixel, band)`` values."""
    fits = pixels.dtype in types and pixels.shape[1] in SUPPORTED_BANDS
    return fits and pixels.flags.aligned and is_compiled()


def all_above(pixels: Floats, floor: float) -> bool:
    """Say whether every value is finite and above `floor`."""
    return bool(_function("all_above")(_Matrix(pixels, pixels.shape), ctypes.c_float(floor)))


def sum_products(
    pixels: Floats,
    without: Flags | None,
    floor: float | None,
    mean: Floats,
    pivots: Integers,
    slopes: Floats,
) -> Floats | None:
    """Return the ``(band + 1, band)`` sums of the float32 path of `Accumulator.sums`.

    With ``y = pixel - mean`` and ``r = y - y[pivots] @ slopes``, they are ``sum(r r')`` and a last
    row ``sum(r)``, over the pixels that are not flagged in `without`. The result is None if memory
    is short or, given a `floor`, a value is not finite and above it.
    """
    n_pixels, n_bands = pixels.shape
    sums = np.empty((n_bands + 1, n_bands))
    checked_pivots = np.arange(n_bands)[pivots]  # an IndexError here, and not a crash in C
    is_done = _function("sum_products")(
        _Matrix(pixels, pixels.shape, pixels.dtype),
        ctypes.c_int(SUMMED_TYPES.index(pixels.dtype)),
        _Pointer(without, bool, (n_pixels,)),
        None if floor is None else ctypes.byref(ctypes.c_float(floor)),
        _Matrix(mean[None], (1, n_bands)),
        _Pointer(checked_pivots, ctypes.c_long, (len(slopes),)),
        _Matrix(slopes, (len(pivots), n_bands)),
        _Pointer(sums, float, sums.shape),
    )
    return sums if is_done else None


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

    def __init__(self, array: Floats, shape: tuple[int, ...], dtype: DTypeLike = "f4") -> None:
        self.array = np.require(_checked(array, shape), dtype, "A")  # kept alive for the call
        steps = (stride // self.array.itemsize for stride in self.array.strides)
        super().__init__(self.array.ctypes.data, *shape, *steps)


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
