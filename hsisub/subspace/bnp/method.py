"""BNP-PCA from end to end: a `Problem` with pixels goes in, and an `Estimate` comes out.

The model is that of Elvira, Chainais and Dobigeon (2017); see `model`. The steps of a run are ours:

1. Search all pixels for rare ones, and group them (`hsisub.subspace.rare`).
2. Join them to a random sample, and start from the principal components (`start`).
3. Sample the posterior until the dimension has settled (`chains`).
4. Take the dimension as the most probable number of principal axes that the components span and
   that have more signal than noise (`axes`).
5. Report a component for each such axis (`components`) and for each group of rare pixels
   (`sparse`), and the paper's own two counts (`uniformity`).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hsisub._types import ProgressCallback
from hsisub.engine.threads import one_blas_thread
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.whitening import SIGNAL_THRESHOLD
from hsisub.subspace.base import Estimate, Pixels, Problem
from hsisub.subspace.bnp import chains, components, draws, start
from hsisub.subspace.bnp.axes import SceneAxes
from hsisub.subspace.bnp.chunked import ImageSweep
from hsisub.subspace.bnp.model import ChainModel, State
from hsisub.subspace.bnp.options import MAX_COMPONENTS, MAX_SPARSE, VARIANTS, SamplerOptions
from hsisub.subspace.bnp.sparse import sparse_components
from hsisub.subspace.bnp.sweeps import SampleSweep
from hsisub.subspace.bnp.uniformity import first_uniform_rank, is_informative
from hsisub.subspace.rare.findings import MAX_LISTED, RareFindings
from hsisub.subspace.whitened import WhitenedScene

#: A dimension above this fraction of the bands means that the noise is understated: no real scene
#: has so much signal. Chosen by judgement.
MAX_PLAUSIBLE_FRACTION = 0.75
#: A dimension up to this is plausible anyway, since a sensor with few bands can fill them all.
ALWAYS_PLAUSIBLE_DIMENSION = 20


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem made ready for the sampler.

    `findings` are the rare pixels and their groups, and `sample` the pixels that the chain runs on.
    `axes` are the whole scene's principal axes, against which a draw's dimension is counted.
    """

    pixels: Pixels
    options: SamplerOptions
    scene: WhitenedScene
    findings: RareFindings
    sample: start.WeightedSample
    model: ChainModel
    axes: SceneAxes

    @classmethod
    def of(cls, problem: Problem, pixels: Pixels, options: SamplerOptions) -> Setup:
        """Whiten, search for rare pixels, and join them to a random sample."""
        free_noise = options.free_noise
        if free_noise is None:
            free_noise = problem.noise.kind == "none"
        scene = WhitenedScene.of(problem, free_noise=free_noise)
        findings = RareFindings.of(pixels, scene, max_listed=options.max_rare)
        size = SAMPLE_PIXELS if isinstance(options.sample_size, str) else options.sample_size
        indices, values = pixels.sample(size)
        sample = start.WeightedSample.of(scene, indices, values, findings.rare)
        model = _model(scene, sample, options, free_noise)
        axes = SceneAxes.of(scene, sample, model.max_components)
        return cls(pixels, options, scene, findings, sample, model, axes)

    def starting_state(self) -> State:
        """Return the principal components, and a component for each group of rare pixels."""
        model = self.model
        sample = None if self.options.sample_size == "all" else self.sample
        principal = start.principal_components(self.scene, sample, model.max_components)
        rare = start.rare_components(
            principal.directions,
            self.sample.rare,
            self.findings.groups,
            limit=min(self.options.max_sparse, model.max_components - len(principal.directions)),
            n_pixels=model.n_pixels,
        )
        return start.initial_state(principal, rare, model)

    def run(self, state: State, seed: int, on_progress: ProgressCallback) -> chains.Run:
        """Run the chains from a `state`."""
        model, scene, n_chains = self.model, self.scene, self.options.n_chains
        sweeps: list[chains.Sweep]
        if self.options.sample_size == "all":
            sweeps = [
                ImageSweep(self.pixels, scene.mean, scene.whitener, model) for _ in range(n_chains)
            ]
        else:
            sweeps = [SampleSweep.of(self.sample.pixels, self.sample.weights, model)] * n_chains
        # A larger sample does not shorten the run: it is sized as for the default one.
        n_pixels = min(model.n_pixels, SAMPLE_PIXELS)
        length = self.options.run_length(n_pixels, model.n_bands, len(state))
        return chains.run_chains(
            sweeps, state, model, self.axes, length, seed=seed, on_progress=on_progress
        )


def _model(
    scene: WhitenedScene, sample: start.WeightedSample, options: SamplerOptions, free_noise: bool
) -> ChainModel:
    if options.sample_size == "all":
        n_pixels = scene.spectrum.n_pixels
        energy = n_pixels * float(scene.spectrum.eigenvalues.sum())
    else:
        n_pixels, energy = len(sample.pixels), float(np.sum(sample.pixels**2))
    n_bands = len(scene.whitener)
    variant = VARIANTS[options.variant]
    return ChainModel(
        n_pixels,
        n_bands,
        energy,
        max_components=min(options.max_components, n_bands),
        exponent=variant.exponent,
        free_alpha=variant.free_alpha,
        free_noise=free_noise,
    )


def estimate(
    problem: Problem,
    *,
    n_sweeps: int | None = None,
    burn_in: int | None = None,
    n_chains: int = 1,
    sample_size: int | Literal["all"] = SAMPLE_PIXELS,
    variant: Literal["default", "free-alpha", "published"] = "default",
    free_noise: bool | None = None,
    max_rare: int = MAX_LISTED,
    max_sparse: int = MAX_SPARSE,
    max_components: int = MAX_COMPONENTS,
) -> Estimate:
    """Estimate the subspace, and find rare materials, by Bayesian nonparametric PCA.

    Each whitened pixel is ``sum_k z_k x_k p_k`` plus white noise, with orthonormal directions
    ``p_k``, binary ``z_k`` from an Indian buffet process and ``x_k ~ N(0, delta_k**2)`` in noise
    variances. The dimension counts the scene's principal axes that the components span and that
    have more signal than noise. All pixels, not only the chain's, decide the second condition.

    Parameters
    ----------
    problem : Problem
        It must have pixels.
    n_sweeps, burn_in : int, optional
        Sweeps that each chain keeps, and that it discards first. By default it keeps from 60 to
        600, fewer with very many bands, and stops once the dimension's posterior has settled.
    n_chains : int
        Independent chains from the same start.
    sample_size : int or "all"
        Random pixels to run on, besides the rare ones. ``"all"`` reads the whole image in each
        sweep, in constant memory.
    variant : {"default", "free-alpha", "published"}
        ``"default"`` expects 0.1 components a priori; ``"free-alpha"`` learns that number;
        ``"published"`` also takes the likelihood as the paper prints it.
    free_noise : bool, optional
        Whether the noise variance is unknown. By default only if the noise model is ``"none"``.
    max_rare : int
        The most pixels of rare materials to list. Band faults have their own limit of the same
        size. 0 skips the search.
    max_sparse : int
        The most rare materials and faulty bands to give a component and a map.
    max_components : int
        The most components in the chain.

    Returns
    -------
    Estimate
        With the `posterior` of the dimension, and these `details`:

        - ``k_map``, ``k_ks``: the paper's two estimates of the number of all components.
          ``k_ks_informative`` is false where the second cannot be relied on.
        - ``basis``: orthonormal ``(band, dimension)``, in whitened coordinates.
        - ``directions``, ``scales``, ``scale_interval``, ``shares``: a row for each column of the
          basis and then each sparse component: its whitened direction, the median and 95 %
          interval of ``delta**2``, and the fraction of the scene that uses it.
        - ``rare_indices``, ``rare_scores``, ``rare_materials``, ``rare_fault_bands``: the rare
          pixels, strongest first, their distance in noise deviations, and the number of their
          material or the faulty band, the other being -1. ``n_rare`` counts them, listed or
          not, and ``n_band_faults`` the faults among those.
        - ``sparse_spectra``, ``sparse_signatures``: for each sparse component, materials before
          faults, its pixels' mean spectrum and the part that is its own, in the data's units;
          ``sparse_scores``, ``sparse_counts``, ``sparse_materials`` and ``sparse_fault_bands``
          go with them.
        - ``traces``, ``axis_probabilities``, ``noise_variance``, ``noise_slopes``,
          ``n_sampled``, ``variant`` and ``interrupted``.

    Raises
    ------
    ValueError
        If an option is out of range, or the problem has no pixels.

    References
    ----------
    .. [1] C. Elvira, P. Chainais and N. Dobigeon, "Bayesian nonparametric Principal Component
       Analysis", 2017. arXiv:1709.05667.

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
        n_sweeps=n_sweeps,
        burn_in=burn_in,
        n_chains=n_chains,
        sample_size=sample_size,
        variant=variant,
        free_noise=free_noise,
        max_rare=max_rare,
        max_sparse=max_sparse,
        max_components=max_components,
    )
    if problem.pixels is None:
        raise ValueError("bnp-pca needs the pixels, not only their moments; use another method")
    with one_blas_thread():
        return _estimate(problem, problem.pixels, options)


def _estimate(problem: Problem, pixels: Pixels, options: SamplerOptions) -> Estimate:
    setup = Setup.of(problem, pixels, options)
    if problem.on_one_core and options.sample_size != "all":
        problem.on_one_core()
    run = setup.run(setup.starting_state(), problem.seed, problem.on_progress)
    dimension = int(run.posterior.argmax())
    details = {
        **_components(run, dimension, setup, problem),
        **setup.findings.details(),
        **_published_counts(run, dimension, problem.seed),
        "noise_variance": float(run.traces["noise_variance"].mean()) * setup.scene.unit,
        "axis_probabilities": run.probabilities,
        "n_sampled": setup.model.n_pixels,
        "variant": options.variant,
        "traces": run.dataset(setup.scene.unit),
        "interrupted": run.interrupted,
    }
    overcount = _overcount_warnings(dimension, setup.scene, setup.model)
    return Estimate.centred(
        dimension,
        posterior=run.posterior,
        details=details,
        warnings=_run_warnings(run) + overcount,
        saturated=bool(overcount),
    )


def _components(run: chains.Run, dimension: int, setup: Setup, problem: Problem) -> dict[str, Any]:
    """Return the details of the subspace's components, then of those for rare pixels."""
    likeliest = np.sort(np.argsort(-run.probabilities, kind="stable")[:dimension])
    frame = components.subspace_frame(setup.axes.vectors[:, likeliest], run.reference, run.kept)
    n_draws, rng = run.traces["dimension"].size, draws.stream(problem.seed, 0, 0)
    scene_wide = components.refit(frame, setup.sample, setup.model, n_draws, rng)
    rare, groups = setup.findings.rare, setup.findings.groups
    limit = setup.options.max_sparse
    sparse, described = sparse_components(groups, rare, setup.scene, problem.noise, limit)
    return scene_wide.details(sparse) | described


def _published_counts(run: chains.Run, dimension: int, seed: int) -> dict[str, Any]:
    """Return the paper's two counts of all components: the posterior mode and the test's."""
    # Each draw's directions by the falling number of pixels that use them, then by their variance.
    by_use = [draw.state.directions[np.lexsort((-draw.powers, -draw.counts))] for draw in run.kept]
    k_ks = first_uniform_rank(by_use, draws.stream(seed))
    return {
        "k_map": int(run.frequencies("n_components").argmax()),
        "k_ks": k_ks,
        "k_ks_informative": is_informative(k_ks, dimension, by_use[0].shape[1]),
    }


def _run_warnings(run: chains.Run) -> list[str]:
    warnings = []
    if run.interrupted:
        n_kept = run.traces["dimension"].shape[1]
        warnings.append(f"BNP-PCA was interrupted after {n_kept} sweeps. Run it again to finish.")
    if reason := chains.unsettled(run.traces):
        warnings.append(f"BNP-PCA has not settled: {reason}. Raise burn_in and n_sweeps.")
    return warnings


def _overcount_warnings(dimension: int, scene: WhitenedScene, model: ChainModel) -> list[str]:
    """Return the warning of a run that counts noise as signal, or has no room for the signal."""
    if model.max_components < min(model.n_bands, scene.spectrum.count_above(SIGNAL_THRESHOLD)):
        return [
            f"BNP-PCA stopped at its limit of {model.max_components} components, and more stand "
            "above the noise. Check the noise model, or raise max_components."
        ]
    if dimension > max(MAX_PLAUSIBLE_FRACTION * model.n_bands, ALWAYS_PLAUSIBLE_DIMENSION):
        return [
            f"BNP-PCA keeps {dimension} of {model.n_bands} components, so the noise is probably "
            'underestimated. Try noise="auto".'
        ]
    return []
