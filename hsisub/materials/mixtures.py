"""Unmixing pixels with main and minor endmembers, and the misfit that is left.

In: ``(pixel, band)`` values and the endmembers. Out: abundances, and each pixel's misfit. *Main*
endmembers are those of the materials that cover most of a scene, and *minor* ones cover small
areas.

**Abundances** ``a >= 0``, with ``sum(a) = 1``, minimise the squared error of a pixel ``x`` under
one of two mixing models, for ``(endmember, band)`` spectra ``E``:

- ``"fully-constrained"``: ``x = a E`` (FCLS; Heinz and Chang 2001, doi:10.1109/36.911111).
- ``"scaled"``: ``x = b a U``, where ``U`` is ``E`` with rows of unit length and ``b >= 0`` is the
  pixel's own brightness. Shade then changes ``b``, and is not taken for a dark material.

**The misfit** is the angle between a pixel ``x`` and its fitted mixture ``f``, with two allowances
of our own::

    r^2    = |x|^2 - (x . f)^2 / |f|^2             the part of x orthogonal to f
    misfit = arcsin( sqrt(max(r^2 - noise_energy, 0)) / max(|x|, dark_length) )

The first takes out what noise alone would leave. The second measures a dark pixel's residual
against an ordinary pixel's length, since any small error turns a dark spectrum by a large angle.

**Minor endmembers** enter a pixel one at a time, each only if it lowers that angle clearly. If all
were free in every pixel, they would soak up the main materials' ordinary variation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine import blocks
from hsisub.kernels import calls
from hsisub.materials.nonnegative import nonnegative
from hsisub.materials.typical import unit_length, without_brightness
from hsisub.preprocessing.projection import Projection, Whitening
from hsisub.preprocessing.whitening import Noise

MixingModel = Literal["scaled", "fully-constrained"]

#: A pixel *fits badly* if ``misfit > BAD_MISFIT``, in degrees. The median pixel of twelve real
#: scenes has 0.5 to 2.7.
BAD_MISFIT = 5.0
#: ``dark_length = DARK_FRACTION * |mean spectrum|``. Tuned on Jasper Ridge, where it takes the
#: water that fits badly from 36 % to 3 %.
DARK_FRACTION = 0.75
#: ``noise_energy = mean + NOISE_DEVIATIONS * standard deviation`` of ``|noise|^2``.
NOISE_DEVIATIONS = 2.0
#: A minor endmember enters a pixel if the angle falls by at least
#: ``max(MIN_GAIN, MIN_RELATIVE_GAIN * angle)``, in degrees. Both were chosen by judgement.
MIN_GAIN = 0.5
MIN_RELATIVE_GAIN = 0.2
#: Minor endmembers in one pixel. Each covers a small area, so more than three seldom meet.
MAX_MINORS_PER_PIXEL = 3
_TINY = 1e-150
#: A bound on a squared residual is lowered by this x |x|^2, which covers the solver's tolerance.
_BOUND_SLACK = 1e-6
#: A minor endmember of unit length with no more than this outside the main ones' span lies in it.
_MIN_SQUARED_OUTSIDE = 1e-12


@dataclass(frozen=True)
class MisfitAllowance:
    """The misfit's two allowances, in the cube's units and their square."""

    dark_length: float
    noise_energy: float

    @classmethod
    def of(cls, mean: Floats, noise: Noise, bands: Flags | slice = slice(None)) -> MisfitAllowance:
        """For Gaussian noise of covariance C, ``|noise|^2`` has mean tr C and variance 2 tr C^2."""
        covariance = noise.covariance[bands][:, bands]
        energy = np.trace(covariance) + NOISE_DEVIATIONS * np.sqrt(2) * np.linalg.norm(covariance)
        return cls(DARK_FRACTION * float(np.linalg.norm(mean[bands])), float(energy))

    def residuals(self, squared_lengths: Floats, points: Floats, fitted: Floats) -> Floats:
        """Return ``sqrt(r^2 - noise_energy)``; `points` and `fitted` share orthonormal axes."""
        along = np.maximum(np.einsum("pa,pa->p", points, fitted), 0)
        squared_along = along**2 / np.maximum(np.einsum("pa,pa->p", fitted, fitted), _TINY)
        return np.sqrt(np.maximum(squared_lengths - squared_along - self.noise_energy, 0))


class Unmixed(NamedTuple):
    """``(pixel, endmember)`` abundances that sum to 1, and each pixel's misfit in degrees."""

    abundances: Floats
    misfit: Floats


@dataclass(frozen=True, eq=False)
class Unmixer:
    """Unmixes pixels with ``(endmember, band)`` `spectra`, of which `is_minor` flags the minor.

    If only some `bands` are used, the spectra are 0 in the others.
    """

    spectra: Floats
    is_minor: Flags
    allowance: MisfitAllowance
    mixing: MixingModel = "scaled"
    bands: Flags | None = None

    def __call__(self, pixels: Floats) -> Unmixed:
        """Unmix ``(pixel, band)`` values."""
        return self.in_stages(pixels, with_main=False)[-1]

    def in_stages(self, pixels: Floats, *, with_main: bool = True) -> list[Unmixed]:
        """Unmix with the main endmembers alone and then, if there are any, with the minor too."""
        points, squared_lengths = self._project(pixels)
        lengths = np.maximum(np.sqrt(squared_lengths), self.allowance.dark_length)
        weights = self._main_weights(points)
        residuals = self.allowance.residuals(squared_lengths, points, weights @ self._vertices)
        stages, is_main = [], ~self.is_minor
        if with_main and not is_main.all():
            abundances = self._normalised(points, weights[:, is_main], is_main)
            stages.append(Unmixed(abundances, residual_angle(residuals, lengths)))
        if not is_main.all():
            self._admit_minors(points, squared_lengths, weights, residuals)
        last = Unmixed(self._normalised(points, weights), residual_angle(residuals, lengths))
        return [*stages, last]

    def along_with(self, other: Unmixer, pixels: Floats) -> tuple[Unmixed, Unmixed]:
        """Return ``self(pixels), other(pixels)``, unmixing once if `other` only adds minor ones."""
        is_alike = (self.allowance, self.mixing) == (other.allowance, other.mixing)
        if is_alike and np.array_equal(self.bands, other.bands):  # type: ignore[arg-type]
            has_same_kinds = np.array_equal(self.is_minor, other.is_minor)
            if has_same_kinds and np.array_equal(self.spectra, other.spectra):
                unmixed = other(pixels)
                return unmixed, unmixed
            their_main = other.spectra[~other.is_minor]
            if not self.is_minor.any() and np.array_equal(self.spectra, their_main):
                main, whole = other.in_stages(pixels)
                return main, whole
        return self(pixels), other(pixels)

    def abundances(self, pixels: Floats) -> Floats:
        """Return the abundances alone, which is quicker if there is no minor endmember."""
        if self.is_minor.any():
            return self(pixels).abundances
        points, _ = self._project(pixels)
        return self._normalised(points, self._main_weights(points))

    def rebuilt(self, pixels: Floats) -> Floats:
        """Return the ``(pixel, band)`` mixtures of the main endmembers that fit the pixels best."""
        points, _ = self._project(pixels)
        return self._main_weights(points) @ self._vertices @ self._axes.T

    @cached_property
    def _axes(self) -> Floats:
        """Orthonormal ``(band, axis)`` axes of the spectra's span, where rounding matters least."""
        used = slice(None) if self.bands is None else self.bands
        on_used_bands = np.linalg.qr(self.spectra[:, used].T).Q
        axes = np.zeros((self.spectra.shape[1], on_used_bands.shape[1]))
        axes[used] = on_used_bands
        return axes

    @cached_property
    def _vertices(self) -> Floats:
        """The endmembers on those axes, at unit length in the scaled model."""
        vertices = self.spectra @ self._axes
        return unit_length(vertices) if self.mixing == "scaled" else vertices

    @cached_property
    def _novelty(self) -> Floats:
        """Each endmember's distance from the nearest mixture of the main ones."""
        return distances_from_cone(self._vertices, self._vertices[~self.is_minor])

    @cached_property
    def _minor_outside(self) -> Floats:
        """The part of each minor endmember that lies outside the main ones' span."""
        main, minor = self._vertices[~self.is_minor], self._vertices[self.is_minor]
        span = np.linalg.qr(main.T).Q
        return minor - minor @ span @ span.T

    def _project(self, pixels: Floats) -> tuple[Floats, Floats]:
        """Return the pixels ``x`` on the `_axes` ``A``, and ``|x|^2`` over the bands used."""
        if not calls.takes(pixels):
            used = pixels if self.bands is None else pixels[:, self.bands]
            points = pixels @ self._axes.astype(pixels.dtype)
            return points.astype(np.float64), blocks.squared_lengths(used)
        # |x|^2 = |x A|^2 + |x - x A A'|^2, and the kernel gives the last term at little cost. A
        # small misfit then keeps its digits: it is no difference of two large float32 sums.
        gains = None if self.bands is None else self.bands.astype(float)
        origin = Whitening(np.zeros(len(self._axes)), gains)
        projected = Projection(origin, self._axes, loadings=self._axes.T)(pixels)
        points = projected.scores.astype(np.float64)
        return points, np.einsum("pa,pa->p", points, points) + projected.energies

    def _main_weights(self, points: Floats) -> Floats:
        weights = np.zeros((len(points), len(self.spectra)))
        weights[:, ~self.is_minor] = self._solve(points, self._vertices[~self.is_minor])
        return weights

    def _solve(
        self,
        points: Floats,
        vertices: Floats,
        allowed: Flags | None = None,
        guess: Flags | None = None,
    ) -> Floats:
        """Return the least-squares weights, none negative, of the `allowed` vertices.

        A `guess` at those above zero only saves time.
        """
        if self.mixing == "scaled":
            gram, products = vertices @ vertices.T, points @ vertices.T
            return nonnegative(gram, products, start=guess, allowed=allowed)
        # Weights that sum to 1 do not depend on the origin, and a central one keeps the digits.
        centre = vertices.mean(axis=0)
        offsets = vertices - centre
        if allowed is not None:  # the solver's last unknown is the sum's Lagrange multiplier
            allowed = np.column_stack([allowed, np.ones(len(allowed), bool)])
        products = points @ offsets.T - offsets @ centre
        return nonnegative(offsets @ offsets.T, products, sum_to_one=True, allowed=allowed)

    def _admit_minors(
        self, points: Floats, squared_lengths: Floats, weights: Floats, residuals: Floats
    ) -> None:
        """Update `weights` and `residuals` in the pixels where minor endmembers help clearly.

        The angles here have no allowance for darkness, or a dark material could never enter.
        """
        lengths = np.sqrt(squared_lengths)
        # No mixture can fit better than the pixel's own projection, so most need not be tried.
        best_possible = self.allowance.residuals(squared_lengths, points, points)
        if self.mixing == "scaled":  # the first minor to enter must help by itself
            with_one = self._best_with_one_minor(points, squared_lengths, weights)
            best_possible = np.maximum(best_possible, with_one)
        rows = np.flatnonzero(_is_clear_gain(residuals, best_possible, lengths))
        # Each pixel tries first the minor that adds most to it of what the main ones cannot give.
        promise = self._solve(_rows(points, rows), self._vertices) * (self._novelty * self.is_minor)
        allowed = np.tile(~self.is_minor, (len(rows), 1))
        for _ in range(MAX_MINORS_PER_PIXEL):
            best = promise.argmax(axis=1)
            hopeful = np.flatnonzero(promise[np.arange(len(rows)), best] > 0)
            if not len(hopeful):
                break
            rows, promise, allowed = (_rows(each, hopeful) for each in (rows, promise, allowed))
            tried = np.arange(len(rows)), best[hopeful]
            allowed[tried], promise[tried] = True, 0
            guess = _rows(weights, rows) > 0
            guess[tried] = True
            tested = _rows(points, rows)
            trial = self._solve(tested, self._vertices, allowed, guess)
            left = self.allowance.residuals(squared_lengths[rows], tested, trial @ self._vertices)
            helped = np.flatnonzero(_is_clear_gain(residuals[rows], left, lengths[rows]))
            rows, promise, allowed = (_rows(each, helped) for each in (rows, promise, allowed))
            weights[rows], residuals[rows] = _rows(trial, helped), left[helped]

    def _best_with_one_minor(
        self, points: Floats, squared_lengths: Floats, weights: Floats
    ) -> Floats:
        """Return a floor on each pixel's residual once any one minor joins the main `weights`.

        By duality, a vector ``u`` with ``u . v <= 0`` for each endmember ``v`` shows that no
        mixture comes nearer to ``x`` than ``x . u / |u|``. In the scaled model, the residual ``r``
        of the main endmembers is such a vector for those. With ``n`` the part of a minor ``v``
        outside their span, ``u = r - t n`` is one for ``v`` too, if ``t = max(r . v, 0) / |n|^2``.
        """
        minor, outside = self._vertices[self.is_minor], self._minor_outside
        squared_outside = np.maximum(np.vecdot(outside, outside), _MIN_SQUARED_OUTSIDE)[:, None]
        fitted = weights @ self._vertices
        squared = squared_lengths - np.einsum("pa,pa->p", fitted, fitted)  # |r|^2 = x . r
        # From here the arrays are (minor, pixel). x . n = r . n, as n is orthogonal to the fit.
        steps = np.maximum(minor @ (points - fitted).T, 0) / squared_outside
        lost = steps * (outside @ points.T)
        along = np.maximum(squared - lost, 0)
        squared_u = squared - 2 * lost + steps**2 * squared_outside
        floors = (along**2 / np.maximum(squared_u, _TINY)).min(axis=0)
        if squared_outside.min() <= _MIN_SQUARED_OUTSIDE:  # there is no such u
            floors[:] = 0
        floors = np.minimum(floors, squared) - _BOUND_SLACK * squared_lengths
        return np.sqrt(np.maximum(floors - self.allowance.noise_energy, 0))

    def _normalised(
        self, points: Floats, weights: Floats, among: Flags | slice = slice(None)
    ) -> Floats:
        """Divide out each pixel's brightness, if the model gives it one."""
        if self.mixing != "scaled":
            return weights
        return without_brightness(weights, points, self._vertices[among])


def _rows(array: np.ndarray, rows: Integers) -> np.ndarray:
    """Return ``array[rows]``; for rows as short as these, `take` is several times as fast."""
    return array.take(rows, axis=0)


def _is_clear_gain(residuals: Floats, new_residuals: Floats, lengths: Floats) -> Flags:
    before, after = residual_angle(residuals, lengths), residual_angle(new_residuals, lengths)
    return before - after >= np.maximum(MIN_GAIN, MIN_RELATIVE_GAIN * before)


def residual_angle(residuals: Floats | float, lengths: Floats | float) -> Floats:
    """Return ``arcsin(residual / length)`` in degrees."""
    return np.degrees(np.arcsin(np.minimum(residuals / np.maximum(lengths, _TINY), 1)))


def cone_fit(points: Floats, vertices: Floats) -> tuple[Floats, Floats]:
    """Return the non-negative weights of `vertices` at unit length, and the residual vectors."""
    unit = unit_length(vertices)
    weights = nonnegative(unit @ unit.T, points @ unit.T)
    fitted = weights @ unit
    return weights, np.subtract(points, fitted, out=fitted)


def distances_from_cone(points: Floats, vertices: Floats) -> Floats:
    """Return each point's distance from the nearest non-negative mixture of `vertices`."""
    residuals = cone_fit(points, vertices)[1] if len(vertices) else points
    return np.linalg.norm(residuals, axis=1)


def angles_from_cone(points: Floats, vertices: Floats) -> Floats:
    """Return each point's angle in degrees from the nearest non-negative mixture of `vertices`.

    Examples
    --------
    >>> angles_from_cone(np.array([[1.0, 2, 0], [1, 0, 1]]), np.eye(3)[:2]).round(3)
    array([ 0., 45.])
    """
    return residual_angle(distances_from_cone(points, vertices), np.linalg.norm(points, axis=1))
