"""BNP-PCA from end to end: screen, sample, summarise."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from hsisub._types import Floats
from hsisub.preprocessing.passes.engine import one_blas_thread
from hsisub.preprocessing.passes.survey import SAMPLE_PIXELS
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.base import Estimate, Pixels, Problem
from hsisub.subspace.bnp import chains, components, draws, start
from hsisub.subspace.bnp.chunked import ImageSweep
from hsisub.subspace.bnp.model import ChainModel, State
from hsisub.subspace.bnp.options import VARIANTS, SamplerOptions
from hsisub.subspace.bnp.screening import RarePixels, screen
from hsisub.subspace.bnp.sparse import sparse_components
from hsisub.subspace.bnp.sweeps import SampleSweep
from hsisub.subspace.bnp.uniformity import first_uniform_rank
from hsisub.subspace.whitened import WhitenedScene

#: No real scene fills more than this share of its bands with signal, unless they are few.
PLAUSIBLE_SHARE, PLAUSIBLE_DIMENSION = 0.75, 20


def estimate(
    problem: Problem,
    *,
    n_sweeps: int | None = None,
    burn_in: int | None = None,
    n_chains: int = 1,
    sample_size: int | Literal["all"] = SAMPLE_PIXELS,
    variant: Literal["default", "free-alpha", "published"] = "default",
    free_noise: bool | None = None,
    max_rare: int = 250,
    max_sparse: int = 24,
    max_components: int = 256,
) -> Estimate:
    """Estimate the subspace, and find rare materials, by Bayesian nonparametric PCA.

    Each whitened pixel is ``sum_k z_k x_k p_k`` plus white noise, with orthonormal directions
    ``p_k``, binary ``z_k`` from an Indian buffet process and ``x_k ~ N(0, delta_k**2)`` in noise
    variances (Elvira, Chainais and Dobigeon 2017, arXiv:1709.05667). The dimension is the
    posterior mode of the number of directions with more signal than noise among the scene-wide
    components: those for which ``delta_k**2`` times the share of pixels that use them exceeds 1.

    Parameters
    ----------
    problem
        It must have pixels.
    n_sweeps, burn_in
        Sweeps that each chain keeps, and that it discards first. By default it keeps 600, fewer
        with many components or bands, after a third as many.
    n_chains
        Independent chains from the same start.
    sample_size
        Random pixels to run on, besides the rare ones. ``"all"`` reads the whole image in each
        sweep, in constant memory.
    variant
        ``"default"`` expects 0.1 components a priori; ``"free-alpha"`` learns that number;
        ``"published"`` also takes the likelihood as the paper prints it.
    free_noise
        Whether the noise variance is unknown. By default only if the noise model is ``"none"``.
    max_rare
        The most rare pixels to list, with as many detector faults again; 0 skips the screening.
    max_sparse
        The most components to start on rare pixels.
    max_components
        The most components in all.

    Returns
    -------
    Estimate
        With the `posterior` of the dimension, and these `details`:

        - ``k_map``, ``k_ks``: the paper's two estimates of the number of all components.
        - ``basis``: orthonormal ``(band, dimension)``, in whitened coordinates.
        - ``directions``, ``scales``, ``scale_interval``, ``shares``: a row for each scene-wide
          component and then each sparse one: its whitened direction, the median and 95 %
          interval of ``delta**2``, and the fraction of the scene that uses it.
        - ``rare_indices``, ``rare_scores``, ``rare_fault_bands``: the rare pixels, strongest
          first, their distance in noise deviations, and the one band to blame or -1.
        - ``sparse_spectra``, ``sparse_signatures``: for each sparse component, materials before
          faults, its pixels' mean spectrum and the part that is its own, in the data's units;
          ``sparse_scores``, ``sparse_counts`` and ``sparse_fault_bands`` go with them.
        - ``traces``, ``noise_variance``, ``noise_slopes``, ``n_rare``, ``n_sampled``,
          ``variant`` and ``interrupted``.

    Raises
    ------
    ValueError
        If an option is out of range, or the problem has no pixels.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pixels = rng.normal(size=(500, 12)) * np.r_[9.0, 6.0, 4.0, np.ones(9)]
    >>> pixels[123, 3:] += 5
    >>> found = estimate(Problem.of(pixels), n_sweeps=100)
    >>> found.dimension, found.details["rare_indices"]
    (3, array([123]))
    """
    options = SamplerOptions(
        n_sweeps,
        burn_in,
        n_chains,
        sample_size,
        variant,
        free_noise,
        max_rare,
        max_sparse,
        max_components,
    )
    if problem.pixels is None:
        raise ValueError("bnp-pca needs the pixels, not only their moments; use another method")
    with one_blas_thread():
        return _estimate(problem, problem.pixels, options)


def _estimate(problem: Problem, pixels: Pixels, options: SamplerOptions) -> Estimate:
    free_noise = problem.noise.kind == "none" if options.free_noise is None else options.free_noise
    scene = WhitenedScene.of(problem, free_noise=free_noise)
    sample, rare, slopes = _screened_sample(pixels, scene, options)
    model = _chain_model(scene, sample, options, free_noise)
    state = _starting_state(scene, sample, rare, model, options)
    sweeps = _sweeps(pixels, scene, sample, model, options)
    run = _run(problem, sweeps, state, model, options)

    posterior = run.frequencies("dimension", model.n_bands + 1)
    dimension = int(posterior.argmax())
    variance = float(run.traces["noise_variance"].mean())
    found = components.MeanComponents.of(run.latest[dimension], run.kept, variance, slopes)
    details = _describe(run, dimension, found.for_scene(sample), scene, rare, sample)
    details |= _published_counts(run, problem.seed)
    details |= {"n_sampled": model.n_pixels, "variant": options.variant}
    saturation = _saturation(dimension, scene, model)
    return Estimate.centred(
        dimension,
        posterior=posterior,
        details=details,
        warnings=_run_warnings(run) + saturation,
        saturated=bool(saturation),
    )


def _screened_sample(
    pixels: Pixels, scene: WhitenedScene, options: SamplerOptions
) -> tuple[start.WeightedSample, RarePixels, Floats]:
    """Return random pixels joined by the rare ones, the rare ones, and the noise's slopes."""
    size = SAMPLE_PIXELS if isinstance(options.sample_size, str) else options.sample_size
    indices, values = pixels.sample(max(size, SAMPLE_PIXELS))
    rare = RarePixels.none(len(scene.mean))
    slopes: Floats = np.zeros(len(scene.mean))
    if options.max_rare:
        rare, slopes = screen(pixels, scene, values[:SAMPLE_PIXELS], most=options.max_rare)
    return start.WeightedSample.of(scene, indices[:size], values[:size], rare), rare, slopes


def _chain_model(
    scene: WhitenedScene, sample: start.WeightedSample, options: SamplerOptions, free_noise: bool
) -> ChainModel:
    if options.sample_size == "all":
        n_pixels = scene.spectrum.n_pixels
        energy = n_pixels * float(np.trace(scene.covariance))
    else:
        n_pixels, energy = len(sample.pixels), float(np.sum(sample.pixels**2))
    n_bands = len(scene.mean)
    most = min(options.max_components, n_bands)
    return ChainModel(n_pixels, n_bands, energy, most, *VARIANTS[options.variant], free_noise)


def _starting_state(
    scene: WhitenedScene,
    sample: start.WeightedSample,
    rare: RarePixels,
    model: ChainModel,
    options: SamplerOptions,
) -> State:
    seen = None if options.sample_size == "all" else sample
    common = start.principal_components(scene, seen, model.max_components)
    room = min(options.max_sparse, model.max_components - len(common[0]))
    sparse = start.rare_components(common[0], sample.rare, rare, room)
    return start.initial_state(common, sparse, model)


def _sweeps(
    pixels: Pixels,
    scene: WhitenedScene,
    sample: start.WeightedSample,
    model: ChainModel,
    options: SamplerOptions,
) -> list[chains.Sweep]:
    if options.sample_size == "all":
        shared = pixels, scene.mean, scene.whitener, scene.covariance, model
        return [ImageSweep(*shared) for _ in range(options.n_chains)]
    return [SampleSweep.of(sample.pixels, sample.weights, model)] * options.n_chains


def _run(
    problem: Problem,
    sweeps: list[chains.Sweep],
    state: State,
    model: ChainModel,
    options: SamplerOptions,
) -> chains.Run:
    n_pixels = min(model.n_pixels, SAMPLE_PIXELS)
    burn_in, n_sweeps = options.run_length(n_pixels, model.n_bands, len(state))
    return chains.run_chains(
        sweeps,
        state,
        model,
        n_sweeps=n_sweeps,
        burn_in=burn_in,
        seed=problem.seed,
        report=problem.report,
    )


def _published_counts(run: chains.Run, seed: int) -> dict[str, int]:
    by_use = [draw.state.directions[np.lexsort((-draw.powers, -draw.counts))] for draw in run.kept]
    return {
        "k_map": int(run.frequencies("n_components").argmax()),
        "k_ks": first_uniform_rank(by_use, draws.stream(seed)),
    }


def _describe(
    run: chains.Run,
    dimension: int,
    found: components.MeanComponents,
    scene: WhitenedScene,
    rare: RarePixels,
    sample: start.WeightedSample,
) -> dict[str, Any]:
    """Return the details of the components, the rare pixels and the run."""
    wide = np.argsort(-found.powers)[:dimension]
    sparse, described = sparse_components(found, scene, rare, sample.rare)
    return {
        "basis": components.mean_subspace(
            [run.latest[dimension], *run.kept], found.directions[wide]
        ),
        **found.details(np.concatenate([wide, sparse]), scene.unit),
        "rare_indices": rare.indices,
        "rare_scores": rare.scores,
        "rare_fault_bands": rare.fault_bands,
        "n_rare": rare.n_found,
        **described,
        "traces": run.dataset(scene.unit),
        "interrupted": run.interrupted,
    }


def _run_warnings(run: chains.Run) -> list[str]:
    warnings = []
    if run.interrupted:
        n_kept = run.traces["dimension"].shape[1]
        warnings.append(f"BNP-PCA was interrupted; its answer rests on {n_kept} sweeps.")
    if reason := chains.unsettled(run.traces):
        warnings.append(f"BNP-PCA has not settled: {reason}. Raise burn_in and n_sweeps.")
    return warnings


def _saturation(dimension: int, scene: WhitenedScene, model: ChainModel) -> list[str]:
    """Return the warning of a run that counts noise as signal, or has no room for the signal."""
    if model.max_components < min(model.n_bands, scene.spectrum.count_above(SIGNAL_THRESHOLD)):
        return [
            f"BNP-PCA is saturated: it may hold only {model.max_components} components. "
            "Check the noise model, or raise max_components."
        ]
    if dimension > max(PLAUSIBLE_SHARE * model.n_bands, PLAUSIBLE_DIMENSION):
        return [
            f"BNP-PCA is saturated: {dimension} of {model.n_bands} directions exceed the noise, "
            'which is probably understated. Try noise="auto".'
        ]
    return []
