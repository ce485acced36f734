"""The call shape of every method: ``estimate(problem, **options) -> Estimate``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hsisub._types import Floats, Integers, ProgressCallback, silent
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.whitening import Noise, Spectrum

T = TypeVar("T")


class Pixels(Protocol):
    """The usable pixels of a scene, on the bands in use and in the data's units.

    A pixel's *index* is its row-major position in the whole image.
    """

    def sample(self, size: int) -> tuple[Integers, Floats]:
        """Return the indices and ``(pixel, band)`` values of up to `size` random pixels."""

    def reduce(
        self,
        function: Callable[[Integers, Floats], T],
        merge: Callable[[T, T], T],
        stage: str = "",
        *,
        batched: bool = False,
    ) -> T:
        """Call ``function(indices, values)`` on every block of pixels and merge the results.

        Blocks may be empty or float32 and may run in other processes, so both callables must
        pickle and leave their arguments unchanged. A named `stage` shows its progress. Blocks fit
        the cache, unless `function` sees to that itself and asks for them `batched`.
        """


@dataclass(frozen=True, eq=False)
class ArrayPixels:
    """`Pixels` for a finite ``(pixel, band)`` array in memory."""

    values: Floats
    seed: int = 0

    def sample(self, size: int) -> tuple[Integers, Floats]:
        """Return the indices and values of up to `size` random pixels."""
        indices = np.random.default_rng(self.seed).permutation(len(self.values))[:size]
        return indices, self.values[indices]

    def reduce(
        self,
        function: Callable[[Integers, Floats], T],
        merge: Callable[[T, T], T],
        stage: str = "",
        *,
        batched: bool = False,
    ) -> T:
        """Call `function` on the one block that there is."""
        return function(self._positions(), self.values)

    def _positions(self) -> Integers:
        return np.arange(len(self.values))


@dataclass(frozen=True, eq=False)
class SampledPixels(ArrayPixels):
    """`ArrayPixels` that are a shuffled sample of an image, at the positions `indices`."""

    indices: Integers = field(kw_only=True)

    def sample(self, size: int) -> tuple[Integers, Floats]:
        """Return the indices and values of the first `size` pixels, without a copy."""
        return self.indices[:size], self.values[:size]

    def _positions(self) -> Integers:
        return self.indices


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method may use: the moments, the noise and, if it must, the pixels."""

    moments: Moments
    noise: Noise
    pixels: Pixels | None = None
    seed: int = 0
    on_progress: ProgressCallback = silent
    #: A method calls this before a long stretch on one core, so that other work can run beside it.
    on_one_core: Callable[[], None] | None = None

    @classmethod
    def of(cls, pixels: ArrayLike, noise: Noise | None = None, *, seed: int = 0) -> Problem:
        """Pose the problem for a finite ``(pixel, band)`` array, taken as white by default."""
        values = np.asarray(pixels, dtype=np.float64)
        noise = noise or Noise.from_std(np.ones(values.shape[1]), kind="none")
        return cls(Moments.of(values), noise, ArrayPixels(values, seed), seed)

    def with_spectrum(self, spectrum: Spectrum) -> Problem:
        """Return the same problem with its decomposition known already."""
        known = replace(self)
        known.__dict__["spectrum"] = spectrum  # where `cached_property` looks
        return known

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigendecomposition of the whitened covariance."""
        return Spectrum.of(self.moments, self.noise)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One method's answer, as `Analysis.estimates` holds them.

    Attributes
    ----------
    dimension : int
        Dimension of the centred signal subspace.
    n_endmembers : int
        The endmember count that it implies, ``dimension + 1``; uncentred methods count these.
    scores, posterior : ndarray or None
        The method's criterion and its posterior probability, indexed from 0 by the number that
        the method counts, or None where it has none.
    details : dict
        What else the method found: numbers, text, arrays and xarray datasets.
    warnings : list of str
        What the user should know about this answer.
    saturated : bool
        Whether the method counts noise as signal, so that its answer should not be used.
    """

    dimension: int
    n_endmembers: int
    scores: Floats | None = field(default=None, repr=False)
    posterior: Floats | None = field(default=None, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list)
    saturated: bool = field(default=False, repr=False)

    @classmethod
    def centred(cls, dimension: int, **members: Any) -> Estimate:
        """Return the answer of a method that counts components around the mean.

        Parameters
        ----------
        dimension : int
            Components around the mean.
        **members
            The other attributes.

        Returns
        -------
        Estimate
            With both counts filled in.
        """
        return cls(int(dimension), int(dimension) + 1, **members)

    @classmethod
    def uncentred(cls, n_endmembers: int, **members: Any) -> Estimate:
        """Return the answer of a method that counts the mean as a component too.

        Parameters
        ----------
        n_endmembers : int
            Components, with the mean among them.
        **members
            The other attributes.

        Returns
        -------
        Estimate
            With both counts filled in.
        """
        return cls(max(int(n_endmembers) - 1, 0), int(n_endmembers), **members)
