"""What a run needs before its first sweep: the rare pixels, the sample, the model and the start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsisub._types import Report
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.subspace.base import Pixels, Problem
from hsisub.subspace.bnp import chains, start
from hsisub.subspace.bnp.axes import SceneAxes
from hsisub.subspace.bnp.chunked import ImageSweep
from hsisub.subspace.bnp.model import ChainModel, State
from hsisub.subspace.bnp.options import VARIANTS, SamplerOptions
from hsisub.subspace.bnp.sweeps import SampleSweep
from hsisub.subspace.rare.screening import Screening
from hsisub.subspace.whitened import WhitenedScene


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem made ready for the sampler."""

    pixels: Pixels
    options: SamplerOptions
    scene: WhitenedScene
    screening: Screening
    sample: start.WeightedSample
    model: ChainModel
    axes: SceneAxes

    @classmethod
    def of(cls, problem: Problem, pixels: Pixels, options: SamplerOptions) -> Setup:
        """Whiten, search for rare pixels, and join them to a random sample."""
        unknown = problem.noise.kind == "none" if options.free_noise is None else options.free_noise
        scene = WhitenedScene.of(problem, free_noise=unknown)
        screening = Screening.of(pixels, scene, most=options.max_rare)
        size = SAMPLE_PIXELS if isinstance(options.sample_size, str) else options.sample_size
        sample = start.WeightedSample.of(scene, *pixels.sample(size), screening.rare)
        model = _model(scene, sample, options, unknown)
        axes = SceneAxes.of(scene, sample, model.max_components)
        return cls(pixels, options, scene, screening, sample, model, axes)

    def starting_state(self) -> State:
        """Return the principal components, and a component for each group of rare pixels."""
        seen = None if self.options.sample_size == "all" else self.sample
        common = start.principal_components(self.scene, seen, self.model.max_components)
        room = min(self.options.max_sparse, self.model.max_components - len(common[0]))
        sparse = start.rare_components(common[0], self.sample.rare, self.screening.groups, room)
        return start.initial_state(common, sparse, self.model)

    def run(self, state: State, seed: int, report: Report) -> chains.Run:
        """Run the chains from a `state`."""
        model, scene, n_chains = self.model, self.scene, self.options.n_chains
        sweeps: list[chains.Sweep]
        if self.options.sample_size == "all":
            shared = self.pixels, scene.mean, scene.whitener, model
            sweeps = [ImageSweep(*shared) for _ in range(n_chains)]
        else:
            sweeps = [SampleSweep.of(self.sample.pixels, self.sample.weights, model)] * n_chains
        n_pixels = min(model.n_pixels, SAMPLE_PIXELS)
        length = self.options.run_length(n_pixels, model.n_bands, len(state))
        return chains.run_chains(sweeps, state, model, self.axes, length, seed=seed, report=report)


def _model(
    scene: WhitenedScene, sample: start.WeightedSample, options: SamplerOptions, free_noise: bool
) -> ChainModel:
    if options.sample_size == "all":
        n_pixels = scene.spectrum.n_pixels
        energy = n_pixels * float(scene.spectrum.eigenvalues.sum())
    else:
        n_pixels, energy = len(sample.pixels), float(np.sum(sample.pixels**2))
    n_bands = len(scene.whitener)
    most = min(options.max_components, n_bands)
    return ChainModel(n_pixels, n_bands, energy, most, *VARIANTS[options.variant], free_noise)
