"""Centring, whitening and projecting pixels: the arithmetic of every pass but the moments'."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from hsisub._types import Floats
from hsisub.kernels import calls
from hsisub.preprocessing.slices import slices

#: Bands whitened at a time; a banded whitener then costs as little as one thin product.
PANEL = 16


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map ``whitener @ (pixel - mean)``. A `whitener` of one axis is a gain for each band."""

    mean: Floats
    whitener: Floats | None = None

    @classmethod
    def of(cls, mean: Floats, matrix: Floats) -> Whitening:
        """Keep only the diagonal of a matrix that has nothing else."""
        return cls(mean, matrix if any(linalg.bandwidth(matrix)) else np.diag(matrix).copy())

    @cached_property
    def reach(self) -> tuple[int, int]:
        """The diagonals below and above its own beyond which the whitener is zero."""
        is_matrix = self.whitener is not None and self.whitener.ndim == 2
        return linalg.bandwidth(self.whitener) if is_matrix else (0, 0)

    def __call__(self, values: Floats, dtype: DTypeLike = np.float64) -> Floats:
        """Map ``(pixel, band)`` values, in a type whose rounding then counts like theirs."""
        mean = self.mean.astype(dtype)
        if self.whitener is None or self.whitener.ndim == 1:
            centred = values - mean
            if self.whitener is not None:
                centred *= self.whitener.astype(dtype)
            return centred
        # Thin products are a third faster along the pixels, so each band lies in one piece.
        whitened, (below, above) = np.empty(values.shape, dtype, order="F"), self.reach
        for some in slices(values):  # so that a large sample is not held twice over
            centred, part = values[some] - mean, whitened[some]
            for top in range(0, len(mean), PANEL):
                rows, columns = np.s_[top : top + PANEL, max(top - below, 0) : top + PANEL + above]
                block = self.whitener[rows, columns].T.astype(dtype, order="C")
                np.matmul(centred[:, columns], block, out=part[:, rows])
        return whitened


class Projected(NamedTuple):
    """Each pixel's scores, and the sum and the largest of the squares that are left of it."""

    scores: Floats
    energies: Floats
    peaks: Floats


def project(
    pixels: Floats,
    whitening: Whitening,
    axes: Floats,
    back: Floats | None = None,
    *,
    peaks: bool = False,
) -> Projected:
    """Whiten ``(pixel, band)`` values and multiply by ``(band, axis)`` `axes`, in their own type.

    The `energies` need `back`: a spectrum for each of the first scores, which leaves the pixel in
    that amount. The `peaks` must be asked for too.

    Examples
    --------
    >>> pixels, first = np.array([[3.0, 4.0, 5.0]]), np.eye(3)[:1]
    >>> project(pixels, Whitening(mean=np.ones(3)), first.T, first, peaks=True)
    Projected(scores=array([[2.]]), energies=array([25.]), peaks=array([16.]))
    """
    dtype, unasked = pixels.dtype, np.empty(0, pixels.dtype)
    if calls.takes(pixels):
        whitener = np.ones(len(axes)) if whitening.whitener is None else whitening.whitener
        return Projected(
            *calls.project(pixels, whitening.mean, whitener, whitening.reach, axes, back)
        )
    left, axes = whitening(pixels, dtype), axes.astype(dtype, copy=False)
    scores = (axes.T @ left.T).T if left.flags.f_contiguous else left @ axes
    if back is None:
        return Projected(scores, unasked, unasked)
    if len(back):
        left -= np.matmul(scores[:, : len(back)], back.astype(dtype), out=np.empty_like(left))
    energies = np.einsum("pb,pb->p", left, left)
    return Projected(scores, energies, np.square(left, out=left).max(axis=1) if peaks else unasked)
