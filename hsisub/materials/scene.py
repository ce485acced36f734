"""The materials of one surveyed scene: the problems that they are found from, and the finders."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hsisub._types import Flags
from hsisub.materials.clouds import without_cloud
from hsisub.materials.inventory import Inventory, take_inventory
from hsisub.materials.mixtures import MisfitAllowance
from hsisub.materials.spectra import EndmemberFinder, Endmembers
from hsisub.materials.tally import tally, with_examples_in
from hsisub.preprocessing.faults.stripes import find_stripes
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.passes.patches import PatchSample
from hsisub.preprocessing.passes.survey import Survey
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.base import Problem, SampledPixels

#: A cube has signal outside a fitted subspace if its variance there is over `FOREIGN_SIGNAL` times
#: the least that counts as signal. The margin keeps the fitted scene's own sample below it.
FOREIGN_SIGNAL = 2.0


@dataclass(frozen=True, eq=False)
class SceneMaterials:
    """Finds a scene's endmembers and inventory. It caches only finished answers.

    Attributes
    ----------
    problem, is_stripe_free
        The scene, whose pixels are now the sample; and which signal components may be used.
    cloudless
        The same without its cloud, or None if it has none.
    patches, n_pixels
        The sample, or None once it has been let go; and the pixels that it stands for.
    is_fitted
        Whether the problem's subspace was fitted on this very scene.
    as_in_format_2
        Whether the result holds no endmembers, as one saved in format 1 or 2 does not. They are
        then found as those versions did: from the seed's random sample, with any cloud left in,
        and without replacing those that are mixtures.
    examples
        If the materials are a campaign's, the pixels of the scene to which they are applied.
    """

    problem: Problem
    is_stripe_free: Flags
    cloudless: Problem | None
    patches: PatchSample | None
    n_pixels: int
    is_fitted: bool = True
    as_in_format_2: bool = False
    examples: SampledPixels | None = None
    _inventories: dict[int, Inventory] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: Problem,
        survey: Survey,
        *,
        is_fitted: bool = True,
        as_in_format_2: bool = False,
    ) -> SceneMaterials:
        """Prepare for a survey that has patches, in the subspace and noise of `problem`."""
        patches, spectrum = survey.patches, problem.spectrum
        assert patches is not None
        dimension = spectrum.count_above(SIGNAL_THRESHOLD)
        is_stripe_free = ~find_stripes(
            survey.columns, problem.noise, spectrum, dimension
        ).components
        cloudless = None
        if not as_in_format_2:
            problem = _with_pixels(problem, SampledPixels(patches.values, indices=patches.indices))
            # The cloudless problem has components of its own, to which these flags do not apply.
            if is_stripe_free.all():
                cloudless = without_cloud(problem, patches)
        return cls(
            problem,
            is_stripe_free,
            cloudless,
            patches,
            survey.n_pixels,
            is_fitted=is_fitted,
            as_in_format_2=as_in_format_2,
        )

    @classmethod
    def of_campaign(
        cls, pooled: Problem, inventory: Inventory, n_pixels: int, survey: Survey | None = None
    ) -> SceneMaterials:
        """Keep a campaign's endmembers, with the areas and example pixels of a surveyed scene."""
        examples = None
        if survey is not None and survey.patches is not None:
            examples = SampledPixels(survey.patches.values, indices=survey.patches.indices)
            n_pixels = survey.n_pixels
            inventory = tally(
                with_examples_in(inventory.main, examples),
                with_examples_in(inventory.minor, examples),
                ["the campaign's endmember"] * len(inventory.notes),
                examples.values,
                n_pixels=n_pixels,
                allowance=MisfitAllowance.of(pooled.moments.mean, pooled.noise),
                has_angles=inventory.badly_fitted is not None,
            )
        usable = np.ones(pooled.spectrum.count_above(SIGNAL_THRESHOLD), bool)
        known = {len(inventory.main.spectra): inventory}
        return cls(pooled, usable, None, None, n_pixels, examples=examples, _inventories=known)

    def typical(self, count: int) -> Endmembers:
        """Return the `finder`'s endmembers, with example pixels in the scene at hand."""
        found = self.finder.typical(count)
        return found if self.examples is None else with_examples_in(found, self.examples)

    @cached_property
    def finder(self) -> EndmemberFinder:
        """Finds typical endmembers at any count."""
        if self.cloudless is None:
            return EndmemberFinder(self.problem, self.is_stripe_free)
        dimension = self.cloudless.spectrum.count_above(SIGNAL_THRESHOLD)
        return EndmemberFinder(self.cloudless, np.ones(dimension, bool))

    def inventory(self, n_main: int) -> Inventory:
        """Return the inventory with `n_main` main materials."""
        if n_main not in self._inventories:
            assert self.patches is not None
            problem, usable = self.problem, self.is_stripe_free
            if not self.is_fitted and (own := _own_problem(problem, self.patches)):
                problem, usable = own, np.ones(own.spectrum.count_above(SIGNAL_THRESHOLD), bool)
            self._inventories[n_main] = take_inventory(
                problem,
                self.patches,
                self.finder.typical(n_main),
                usable,
                n_pixels=self.n_pixels,
                # A main endmember may give way to a material that the search finds.
                may_replace=not self.as_in_format_2,
            )
        return self._inventories[n_main]

    def without_patches(self) -> SceneMaterials:
        """Keep the inventories already taken, and only the pixels that `finder` needs.

        The patches take up to 64 MB, which every result in a user's list would hold.
        """
        cloudless = self.cloudless and _with_first_pixels(self.cloudless)
        return replace(
            self, problem=_with_first_pixels(self.problem), cloudless=cloudless, patches=None
        )


def _own_problem(fitted: Problem, sample: PatchSample) -> Problem | None:
    """Return the sample's own problem if it has signal outside the subspace that was `fitted`.

    A material that the fitted scene lacked would be projected away.
    """
    own = Problem(Moments.of(sample.values.astype(np.float64)), fitted.noise)
    dimension = fitted.spectrum.count_above(SIGNAL_THRESHOLD)
    outside = fitted.noise.whitener.T @ fitted.spectrum.eigenvectors[:, dimension:]
    variances = np.linalg.eigvalsh(outside.T @ own.moments.covariance @ outside)
    limit = FOREIGN_SIGNAL * max(SIGNAL_THRESHOLD, own.spectrum.edge)
    return own if variances.max(initial=0) > limit else None


def _with_pixels(problem: Problem, pixels: SampledPixels) -> Problem:
    return Problem(problem.moments, problem.noise, pixels).with_spectrum(problem.spectrum)


def _with_first_pixels(problem: Problem) -> Problem:
    """Keep the first `SAMPLE_PIXELS` of the shuffled sample, which are all that `finder` reads."""
    return _with_pixels(problem, first_pixels(problem, SAMPLE_PIXELS))


def first_pixels(problem: Problem, size: int) -> SampledPixels:
    """Return a copy of the first pixels of a problem's sample, which frees the rest of it."""
    assert problem.pixels is not None
    indices, values = problem.pixels.sample(size)
    return SampledPixels(values.copy(), indices=indices.copy())
