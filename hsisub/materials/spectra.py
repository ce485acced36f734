"""The typical endmembers of one scene, at any count, from its sample of pixels.

In: a scene's `Problem` and a count. Out: `Endmembers`, a denoised spectrum for each material with
figures that describe it. Our own rule chooses between two methods:

- If the eigenvalues show a linear mixture of exactly `count` materials in white noise, the
  endmembers are the vertices of the simplex that the pixels fill (`facets`). That needs no pure
  pixel.
- Otherwise each is the mean of its material's pure pixels (`typical`). That search starts from
  N-FINDR's extreme pixels, and again from the cone fitted to clusters of pixels (`cones`). The
  result kept is the one with the smaller mean residual under non-negative unmixing.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.spatial import distance

from hsisub._types import Flags, Floats, Integers
from hsisub.materials import typical
from hsisub.materials.cones import Clusters
from hsisub.materials.count.eigen_evidence import LinearCount
from hsisub.materials.count.geometry import MAX_COUNT
from hsisub.materials.facets import facet_vertices
from hsisub.materials.nfindr import largest_simplex
from hsisub.materials.nonnegative import nonnegative
from hsisub.materials.space import MAX_COMPONENTS, MaterialSpace
from hsisub.subspace.base import Problem

#: The facet fit assumes white noise, so it needs the excess spread of the noise eigenvalues (see
#: `Whiteness`) to be below this. Linear mixtures gave 0.01 to 0.02, and real scenes 0.1 to 0.25.
MAX_EXCESS_SPREAD = 0.07
#: It also needs ``sampled pixels >= MIN_PIXELS_PER_FACET * count``. Chosen by judgement.
MIN_PIXELS_PER_FACET = 20
#: An endmember's example pixel is the nearest to it among its pure pixels whose abundance is at or
#: above this quantile of theirs. The nearest of all may hold a sixth of another material.
EXAMPLE_QUANTILE = 0.8


@dataclass(frozen=True, eq=False)
class Endmembers:
    """Endmember spectra, and figures from the sampled pixels.

    Attributes
    ----------
    spectra, std
        ``(endmember, band)``, in the cube's units: each spectrum, and the standard deviation of
        its pure pixels as measured.
    spread
        The root-mean-square angle between each endmember and its pure pixels, in degrees.
    mean_abundance
        Each endmember's scaled abundance, averaged over the sample.
    indices
        The flat position in the image of each endmember's example pixel.
    """

    spectra: Floats
    std: Floats
    spread: Floats
    mean_abundance: Floats
    indices: Integers

    @classmethod
    def bare(cls, spectra: Floats, indices: Integers | None = None) -> Endmembers:
        """Wrap spectra that are no mean of pure pixels, and so have no spread.

        Those without `indices` in the image get 0 as a placeholder.
        """
        return cls(
            spectra=spectra,
            std=np.zeros(spectra.shape),
            spread=np.zeros(len(spectra)),
            mean_abundance=np.full(len(spectra), np.nan),
            indices=np.zeros(len(spectra), np.int64) if indices is None else indices,
        )

    @classmethod
    def joined(cls, parts: Iterable[Endmembers]) -> Endmembers:
        """Return the endmembers of one or more sets, in their order."""
        sets = [vars(part) for part in parts]
        return cls(**{name: np.concatenate([each[name] for each in sets]) for name in sets[0]})

    def select(self, numbers: Sequence[int] | Integers) -> Endmembers:
        """Return some of the endmembers, in the order given."""
        rows = np.asarray(numbers, dtype=np.intp)
        return Endmembers(**{name: array[rows] for name, array in vars(self).items()})

    def commonest_first(self) -> Endmembers:
        """Return the same endmembers by descending mean abundance."""
        return self.select(np.argsort(-self.mean_abundance, kind="stable"))


@dataclass(eq=False)
class EndmemberFinder:
    """Finds typical endmembers.

    It caches only finished answers, each a function of the problem and the count alone, so
    threads may share it and an interrupted call leaves no trace.

    Attributes
    ----------
    problem
        The scene's moments, noise and pixels.
    is_stripe_free
        A flag for each component of the signal subspace. Those that hold stripes are not used.
    """

    problem: Problem
    is_stripe_free: Flags
    _found: dict[int, Endmembers] = field(default_factory=dict)

    def typical(self, count: int) -> Endmembers:
        """Return the typical pure spectra, the commonest material first."""
        if count not in self._found:
            space = self._space_for(count)
            if self._is_linear_mixture_of(count, space):
                scores = self._scores_from_facets(space, count)
            else:
                scores = self._scores_from_pure_pixels(space, count)
            self._found[count] = _described(space, scores).commonest_first()
        return self._found[count]

    def describe(self, spectra: Floats) -> Endmembers:
        """Return the figures of ``(endmember, band)`` spectra that were found another way."""
        space = self._space_for(len(spectra))
        mean, components = space.spectra[0], space.spectra[1:]
        return _described(space, (spectra - mean) @ np.linalg.pinv(components))

    @cached_property
    def _signal_space(self) -> MaterialSpace:
        return MaterialSpace.of(self.problem, self.is_stripe_free)

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters.of(self._signal_space.points)

    @cached_property
    def _whitened_mean(self) -> Floats:
        """The mean spectrum along every whitened eigenvector, in noise standard deviations."""
        problem = self.problem
        return problem.spectrum.eigenvectors.T @ problem.noise.whiten(problem.moments.mean)

    @cached_property
    def _linear(self) -> LinearCount:
        """The rank and the count that the eigenvalues give if the scene is a linear mixture."""
        is_noise_free = self.problem.noise.kind == "noise-free"
        return LinearCount.of(self.problem.spectrum, self._whitened_mean, is_noise_free)

    def _n_components_for(self, count: int) -> int:
        """Return ``count - 1``, or the linear mixture's rank, which shading makes one more."""
        linear_rank = self._linear.rank if count == self._linear.count else 0
        return max(count - 1, linear_rank, 1)

    def _signal_suffices(self, count: int) -> bool:
        n_available = min(self.is_stripe_free.sum(), MAX_COMPONENTS)
        return bool(self._n_components_for(count) <= n_available)

    def _space_for(self, count: int) -> MaterialSpace:
        """Return the signal's space, with weaker components added if `count` needs more."""
        if self._signal_suffices(count):
            return self._signal_space
        n_needed = self._n_components_for(count)
        n_weak = self.problem.moments.n_bands - len(self.is_stripe_free)
        usable = np.append(self.is_stripe_free, np.ones(n_weak, bool))
        if usable.sum() < n_needed:  # only the striped components are left to add
            usable[:] = True
        return MaterialSpace.of(self.problem, usable, max_components=n_needed)

    def _is_linear_mixture_of(self, count: int, space: MaterialSpace) -> bool:
        return bool(
            count > 1
            and count == self._linear.count
            and self.is_stripe_free.all()
            and self._linear.spread < MAX_EXCESS_SPREAD
            and len(space.scores) >= MIN_PIXELS_PER_FACET * count
        )

    def _scores_from_facets(self, space: MaterialSpace, count: int) -> Floats:
        """Return the simplex's ``(endmember, component)`` vertices; 0 beyond the mixture's rank."""
        scores = space.scores[:, : self._linear.rank]
        is_shaded = scores.shape[1] >= count  # brightness is one component more than count - 1
        if is_shaded:
            vertices = _shaded_facet_vertices(scores, self._whitened_mean[:count])
        else:
            vertices = facet_vertices(scores)
        n_unused = space.scores.shape[1] - vertices.shape[1]
        return np.pad(vertices, ((0, 0), (0, n_unused)))

    def _scores_from_pure_pixels(self, space: MaterialSpace, count: int) -> Floats:
        """Return the mean ``(endmember, component)`` scores of each material's pure pixels."""
        points = space.points
        candidates = [typical.pure_pixels(points, start) for start in self._starts(space, count)]
        is_pure = min(candidates, key=lambda is_pure: _mean_residual(points, is_pure.T @ points))
        return is_pure.T @ space.scores / is_pure.sum(axis=0)[:, None]

    def _starts(self, space: MaterialSpace, count: int) -> list[Floats]:
        """Return one or two sets of ``(endmember, axis)`` vertices to start the search from.

        The extreme pixels find small targets, and the cone of the clusters resists outliers.
        """
        if count == 1:
            return [space.frame[:1]]
        extreme_pixels = space.points[largest_simplex(space.scores[:, : count - 1])]
        starts = [extreme_pixels]
        if self._signal_suffices(count) and count <= MAX_COUNT:
            # The cones have 1, 2, ... vertices, and end before `count` if the clusters are too few.
            cones = self._clusters.cones(count)
            starts += [cone.vertices for cone in islice(cones, count - 1, None)]
        return starts


def _shaded_facet_vertices(scores: Floats, mean: Floats) -> Floats:
    """Return the scores of the ``k`` endmembers of pixels that each have their own brightness.

    `scores` is ``(pixel, k)``, and `mean` is the whitened mean on the same components. Such pixels
    fill a cone. Scaling each onto the plane ``point @ normal = 1`` that fits them best removes its
    brightness, and leaves a simplex.
    """
    points = scores + mean
    normal = np.linalg.lstsq(points, np.ones(len(points)))[0]
    plane_axes = np.linalg.svd(normal[None]).Vh[1:]
    plane_origin = normal / (normal @ normal)
    scalable = points[points @ normal > 0]
    on_plane = scalable / (scalable @ normal)[:, None]
    vertices = facet_vertices(on_plane @ plane_axes.T)
    return vertices @ plane_axes + plane_origin - mean


def _mean_residual(points: Floats, vertices: Floats) -> float:
    """Return the points' mean distance from the vertices' cone; unsquared, to resist outliers."""
    unit = typical.unit_length(vertices)
    weights = nonnegative(unit @ unit.T, points @ unit.T)
    return float(np.linalg.norm(points - weights @ unit, axis=1).mean())


def _described(space: MaterialSpace, scores: Floats) -> Endmembers:
    """Turn ``(endmember, component)`` scores into spectra, and measure their pure pixels."""
    vertices = space.frame[0] + scores @ space.frame[1:]
    abundances = typical.scaled_abundances(space.points, vertices)
    is_pure = typical.purest(abundances, typical.MIN_PURITY)
    angles = typical.spectral_angles(space.points, vertices)

    pure_abundances = np.where(is_pure, abundances, np.nan)
    may_be_example = abundances >= np.nanquantile(pure_abundances, EXAMPLE_QUANTILE, axis=0)
    distances = distance.cdist(space.points, vertices)
    examples = np.where(may_be_example, distances, np.inf).argmin(axis=0)
    return Endmembers(
        spectra=space.spectra[0] + scores @ space.spectra[1:],
        std=np.array([space.values[rows].std(axis=0) for rows in is_pure.T]),
        spread=np.sqrt((angles**2 * is_pure).sum(axis=0) / is_pure.sum(axis=0)),
        mean_abundance=abundances.mean(axis=0),
        indices=space.indices[examples],
    )
