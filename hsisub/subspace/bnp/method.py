"""BNP-PCA from end to end: screen, sample, summarise."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from hsisub.subspace.base import Estimate, Problem
from hsisub.subspace.bnp import chains, components, draws, start
from hsisub.subspace.bnp.chunked import ImageSweep
from hsisub.subspace.bnp.model import Model
from hsisub.subspace.bnp.options import check_count, check_variant, default_sweeps
from hsisub.subspace.bnp.scene import Scene
from hsisub.subspace.bnp.screening import RarePixels, screen
from hsisub.subspace.bnp.sweeps import SampleSweep
from hsisub.subspace.bnp.uniformity import first_uniform_rank

#: Random pixels that calibrate the screen, and that the chain runs on by default.
SAMPLE_SIZE = 4096


def estimate(
    problem: Problem,
    *,
    n_sweeps: int | None = None,
    burn_in: int | None = None,
    n_chains: int = 1,
    sample_size: int | Literal["all"] = SAMPLE_SIZE,
    variant: Literal["default", "free-alpha", "published"] = "default",
    free_noise: bool | None = None,
    max_rare: int = 250,
    max_sparse: int = 12,
    max_components: int = 256,
) -> Estimate:
    """Estimate the subspace, and find rare materials, by Bayesian nonparametric PCA.

    Each whitened pixel is ``sum_k z_k x_k p_k`` plus white noise, with orthonormal directions
    ``p_k``, binary ``z_k`` from an Indian buffet process and ``x_k ~ N(0, delta_k**2)`` in noise
    variances (Elvira, Chainais and Dobigeon 2017, arXiv:1709.05667). The dimension is the
    posterior mode of the number of scene-wide components: those for which ``delta_k**2`` times
    the fraction of pixels that use them exceeds 1.

    Parameters
    ----------
    problem
        It must have pixels.
    n_sweeps, burn_in
        Sweeps that each chain keeps, and that it discards first. By default it keeps 500, fewer
        with very many components or bands, after 40 % as many.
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
        - ``traces``, ``noise_variance``, ``n_rare``, ``n_sampled``, ``variant``, ``interrupted``.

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
    exponent, free_alpha = check_variant(variant)
    everything = isinstance(sample_size, str) and sample_size == "all"
    size = SAMPLE_SIZE if everything else check_count("sample_size", sample_size, 2, ' or "all"')
    n_sweeps = n_sweeps if n_sweeps is None else check_count("n_sweeps", n_sweeps, 1)
    burn_in = burn_in if burn_in is None else check_count("burn_in", burn_in, 0)
    check_count("n_chains", n_chains, 1)
    check_count("max_rare", max_rare, 0)
    check_count("max_sparse", max_sparse, 0)
    most = min(check_count("max_components", max_components, 1), problem.moments.n_bands)
    if free_noise not in (None, True, False):
        raise ValueError(f"bnp-pca: free_noise must be True, False or None, not {free_noise!r}")
    if problem.pixels is None:
        raise ValueError("bnp-pca needs the pixels, not only their moments; use another method")
    free_noise = problem.noise.kind == "none" if free_noise is None else bool(free_noise)

    with threadpool_limits(1, "blas"):  # Threads slow such thin products, and change their bits.
        scene = Scene.of(problem, free_noise=free_noise)
        indices, values = problem.pixels.sample(max(size, SAMPLE_SIZE))
        rare = RarePixels.none(len(scene.mean))
        if max_rare:
            rare = screen(problem.pixels, scene, values[:SAMPLE_SIZE], most=max_rare)
        sample = start.Sample.of(scene, indices[:size], values[:size], rare)
        rare_whitened = sample.pixels[: len(rare.indices)]

        n_pixels, energy = len(sample.pixels), float(np.vdot(sample.pixels, sample.pixels))
        if everything:
            n_pixels = scene.spectrum.n_pixels
            energy = n_pixels * float(scene.spectrum.eigenvalues.sum())
        model = Model(n_pixels, len(scene.mean), energy, most, exponent, free_alpha, free_noise)
        common = start.principal_components(scene, None if everything else sample, most)
        room = min(max_sparse, most - len(common[0]))
        sparse = start.rare_components(common[0], rare_whitened, rare, room)
        state = start.initial_state(common, sparse, n_pixels, 0.1 / model.harmonic)

        sweeps: list[chains.Sweep] = [
            ImageSweep(problem.pixels, scene.mean, scene.whitener, model)
            if everything
            else SampleSweep(sample.pixels, sample.weights, model)
            for _ in range(n_chains)
        ]
        n_sweeps = n_sweeps or default_sweeps(*sample.pixels.shape, len(state))
        run = chains.run_chains(
            sweeps,
            state,
            model,
            n_sweeps=n_sweeps,
            burn_in=2 * n_sweeps // 5 if burn_in is None else burn_in,
            seed=problem.seed,
            report=problem.report,
        )
        posterior = run.frequencies("dimension", model.n_bands + 1)
        dimension = int(posterior.argmax())
        details = _describe(run, dimension, scene, rare, rare_whitened, problem.seed)
    details |= {"n_sampled": n_pixels, "variant": variant}
    warnings = _warnings(run, dimension, scene, model)
    return Estimate.centred(dimension, posterior=posterior, details=details, warnings=warnings)


def _describe(
    run: chains.Run, dimension: int, scene: Scene, rare: RarePixels, whitened: Any, seed: int
) -> dict[str, Any]:
    """Return the details that come from the draws and the screening."""
    found = components.Components.of(run.latest[dimension], run.kept)
    wide = np.flatnonzero(run.latest[dimension].powers > 1)
    wide = wide[np.argsort(-found.powers[wide])]
    variance = float(run.traces["noise_variance"].mean())
    sparse, described = components.sparse_components(found, variance, scene, rare, whitened)
    by_use = [draw.state.directions[np.lexsort((-draw.powers, -draw.counts))] for draw in run.kept]
    return {
        "k_map": int(run.frequencies("n_components").argmax()),
        "k_ks": first_uniform_rank(by_use, draws.stream(seed)),
        "basis": components.mean_subspace(run.kept, found.directions[wide]),
        **found.details(np.concatenate([wide, sparse]), variance * scene.unit),
        "rare_indices": rare.indices,
        "rare_scores": rare.scores,
        "rare_fault_bands": rare.fault_bands,
        "n_rare": rare.n_found,
        **described,
        "traces": run.dataset(scene.unit),
        "interrupted": run.interrupted,
    }


def _warnings(run: chains.Run, dimension: int, scene: Scene, model: Model) -> list[str]:
    warnings = []
    if run.interrupted:
        n_kept = run.traces["dimension"].shape[1]
        warnings.append(f"BNP-PCA was interrupted; its answer rests on {n_kept} sweeps.")
    if reason := chains.unsettled(run.traces):
        warnings.append(f"BNP-PCA has not settled: {reason}. Raise burn_in and n_sweeps.")
    if model.max_components < min(model.n_bands, scene.count_above(2)):
        warnings.append(
            f"BNP-PCA is saturated: it may hold only {model.max_components} components. "
            "Check the noise model, or raise max_components."
        )
    elif dimension > max(0.75 * model.n_bands, 20):
        warnings.append(
            f"BNP-PCA is saturated: {dimension} of {model.n_bands} directions exceed the noise, "
            'which is probably understated. Try noise="auto".'
        )
    return warnings
