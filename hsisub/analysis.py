"""`analyze` and `combine`: the stages in order.

1. Open the cube, and choose its bands and pixels.
2. *Survey* it: one pass that leaves out fill and faults, sums the mean and covariance (the
   *moments*), and keeps samples of the pixels.
3. Fit the noise, and whiten the covariance by it.
4. Run each method that was asked for.
5. Recommend a dimension and a count of main materials, and take the inventory from the sample.
   That does not depend on the methods, and runs beside BNP-PCA's chain.
6. Look for signs that the spectra were prepared, which limit the confidence.

`combine` starts at stage 3, from the summed moments and the pooled samples of several results.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hsisub._progress import progress_bar
from hsisub._types import silent
from hsisub._version import __version__
from hsisub.campaign.materials import campaign_inventory
from hsisub.campaign.membership import common_sensor, mark_other_quantities, shared_bands
from hsisub.campaign.pool import merged_moments, pooled_samples
from hsisub.campaign.scenes import Scenes
from hsisub.engine.threads import Meanwhile, threads_for
from hsisub.evaluation.recommendation import Recommendation, recommend, with_inventory
from hsisub.maps.binding import BoundCube, with_file_name
from hsisub.materials.inventory import Inventory
from hsisub.materials.scene import SceneMaterials, first_pixels
from hsisub.model import Model
from hsisub.preprocessing.bands import Bands, empty_range_warnings, noisy_window_warnings
from hsisub.preprocessing.noise.models import check_noise, moments_noise, scene_noise
from hsisub.preprocessing.noise.region import check_region_model, region_noise, select_region
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.passes.survey import Survey, survey
from hsisub.preprocessing.preparations.recognise import TESTED_PIXELS, recognise
from hsisub.preprocessing.preparations.verdict import Verdict
from hsisub.preprocessing.selection import PixelSelection, Region
from hsisub.preprocessing.whiteness import Whiteness
from hsisub.provenance import describe_source, plain
from hsisub.result import Analysis
from hsisub.subspace.base import Estimate, Problem, SampledPixels
from hsisub.subspace.methods import checked, passed_on, plan, unchecked
from hsisub_readers import CubeFormatError, as_cube
from hsisub_readers.cube.scene import PixelOrder
from hsisub_readers.errors import warn

#: Pixels that a result keeps, for `combine`. Pooling 500 of each tile gives Jasper Ridge's
#: abundances as well as the whole scene does.
SAVED_PIXELS = 1024
#: The default methods that need only the moments.
COMBINED_METHODS = ("hysime", "cmibs", "ovpca")


def analyze(
    source: Any,
    *,
    methods: str | Iterable[str] | None = None,
    noise: Any = "auto",
    mask: Any = None,
    exclude: Any = None,
    noise_region: Any = None,
    seed: int = 0,
    region: Region | None = None,
    stride: int = 1,
    max_pixels: int | None = None,
    drop_bands: Iterable[int] | None = None,
    drop_wavelengths: Sequence[tuple[float, float]] | None = None,
    keep_flagged: bool = False,
    screen_faults: bool = True,
    unexplained: float | None = None,
    method_options: Mapping[str, Mapping[str, Any]] | None = None,
    variable: str | None = None,
    pixel_order: PixelOrder | None = None,
    wavelengths: Any = None,
    axes: str | Sequence[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Analysis:
    """Find a cube's noise, its signal subspace and the number of endmembers to ask for.

    The pixels are read in chunks, through the active `dask.distributed` client if there is one.

    Parameters
    ----------
    source : path or array_like
        Whatever `open_cube` takes, a DataArray, a spectral image, or a ``(y, x, band)`` or
        ``(pixel, band)`` array.
    methods : str or iterable of str, optional
        By default ``hysime``, ``cmibs``, ``ovpca`` and ``bnp-pca``. Also ``mibs``, ``bic``,
        ``aic``, ``mdl``, ``vpca``, ``variance``, ``hfc``, ``nwhfc``, ``elm``, ``rmt``, or ``all``.
        The recommendation does not depend on them.
    noise : str, path or array_like, default "auto"
        ``"auto"`` chooses between ``"diagonal"`` and ``"correlated"``. Also ``"regression"``
        (HySime's), ``"spatial"`` (MNF's), ``"none"`` (already white), or your own standard
        deviations, covariance or dark cube, as an array or a path.
    mask : path or array_like, optional
        A ``(y, x)`` array or a one-band image file, true or non-zero at the pixels to use.
        One with a map grid is aligned by it. Also polygons: GeoJSON, anything with
        ``__geo_interface__``, or with the extra ``vector`` a shapefile or GeoPackage.
    exclude : path or array_like, optional
        The same, but set where not to look, as producers' masks are. Of several layers, as in
        EMIT's mask file, every flag counts.
    noise_region : tuple, path or array_like, optional
        A uniform part of the scene, such as calm water, given as `region` or as `mask` is. All that
        varies there is taken as the noise; with ``noise="spatial"``, what differs between
        neighbours. It needs 100 pixels, and may lie outside `region` and `mask`.
    seed : int, default 0
        Seeds every random draw. The count, the endmembers and the inventory make none, unless
        `max_pixels` is given.
    region : tuple, optional
        ``((first row, end row), (first column, end column))``, or two slices.
    stride : int, default 1
        Use every `stride`-th row and column.
    max_pixels : int, optional
        Use at most `max_pixels` of the usable pixels, drawn at random.
    drop_bands : iterable of int, optional
        Further bands to leave out, as indices from 0.
    drop_wavelengths : sequence of (float, float), optional
        Further ``(from, to)`` ranges to leave out, in nm.
    keep_flagged : bool, default False
        Keep flagged bands, the water windows, and bands that would cost many pixels.
    screen_faults : bool, default True
        Leave out the pixels with flags, spikes, clipping, dead elements or broken lines, and keep
        stripes out of the count. Without it the statistics are the plain, published ones.
    unexplained : float, optional
        If given, the count is the fewest materials that leave unexplained less than the fraction
        `unexplained`, such as 0.085, of the scene's root-mean-square variation.
    method_options : dict of dict, optional
        Options by method, such as ``{"bnp-pca": {"n_chains": 4}}``.
    variable : str, optional
        The array to read from a file that holds several cubes.
    pixel_order : {"row", "column"}, optional
        How a MATLAB bands x pixels matrix runs through the image, as for `open_cube`.
    wavelengths : array_like or path, optional
        The band centres, in place of any that the file has.
    axes : str, optional
        The order in which an array is stored, such as ``"band,y,x"``.
    storage_options : dict, optional
        For a URL: fsspec's options for its protocol, such as a login. They are never saved.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    Analysis
        The recommended dimension and endmember count, each method's answer and the noise. Its
        methods give the components, endmembers and abundances of the cube.

    Raises
    ------
    CubeFormatError
        If a file cannot be read.
    ValueError
        If an option is wrong, or the data cannot be analysed.

    See Also
    --------
    open_cube : Read a file, to look at it or cut it first.
    analyze_batch : Analyse an archive.
    load : Read a saved result.

    Examples
    --------
    >>> import hsisub
    >>> scene = hsisub.simulate_scene(5, shape=(60, 60), n_bands=100, snr_db=40)
    >>> result = hsisub.analyze(scene.cube, methods=["hysime", "ovpca"])
    >>> result.dimension, result.n_endmembers, result.estimates["hysime"].n_endmembers
    (4, 5, 5)
    """
    drop_bands = list(drop_bands) if isinstance(drop_bands, Iterable) else drop_bands
    choose_bands: dict[str, Any] = {
        "drop_bands": drop_bands,
        "drop_wavelengths": drop_wavelengths,
        "keep_flagged": keep_flagged,
    }
    choose_pixels = {
        "mask": mask,
        "exclude": exclude,
        "region": region,
        "stride": stride,
        "max_pixels": max_pixels,
    }
    options = check_options(methods, noise, seed, unexplained, method_options, noise_region)
    noise = options["noise"]
    cube = as_cube(
        source,
        variable=variable,
        pixel_order=pixel_order,
        wavelengths=wavelengths,
        axes=axes,
        storage_options=storage_options,
    )
    try:
        with progress_bar(show=progress) as on_progress, threads_for(cube.sizes["band"]):
            bands = Bands.of(cube, **choose_bands)
            selection = PixelSelection.of(cube, **choose_pixels)
            uniform = None if noise_region is None else select_region(cube, noise_region, exclude)
            scene = survey(
                cube,
                bands,
                selection,
                screen=screen_faults,
                with_patches=True,
                seed=seed,
                on_progress=on_progress,
            )
            on_progress("Noise", 0, 1)
            fitted = region_noise(scene, uniform, noise) if uniform else scene_noise(scene, noise)
            problem = Problem(scene.moments, fitted, scene.pixels, seed, on_progress)
            with Meanwhile(partial(_find_materials, problem, scene, unexplained)) as finding:
                posed = replace(problem, on_one_core=finding.start).with_spectrum(problem.spectrum)
                estimates = _run_methods(posed, options)
                on_progress("Materials", 0, 1)
                materials, answer, inventory = finding.result()
            model = _fit_model(
                problem,
                with_inventory(answer, inventory),
                estimates,
                options | choose_bands | choose_pixels | {"screen_faults": bool(screen_faults)},
                scene=scene,
                materials=inventory,
                sample=first_pixels(materials.problem, SAVED_PIXELS),
                faults=scene.pixels.faults.counts if scene.pixels.faults else {},
                bands=scene.bands,
                n_pixels=scene.n_pixels,
                source=describe_source(cube, noise, mask, exclude, noise_region),
                warnings=cube.attrs.get("reader_warnings", "").splitlines()
                + empty_range_warnings(bands, drop_wavelengths)
                + scene.warnings,
            )
            # The progress bar ends with this call, so later passes must not report to it.
            scene = replace(scene, pixels=replace(scene.pixels, on_progress=silent), patches=None)
            bound = BoundCube(scene, is_analysed=True, materials=materials.without_patches())
    except CubeFormatError:
        raise
    except ValueError as error:
        raise ValueError(with_file_name(cube, error)) from error
    return Analysis(**vars(model), scene=bound)


def combine(
    results: Iterable[Analysis],
    *,
    methods: str | Iterable[str] = COMBINED_METHODS,
    noise: str = "auto",
    unexplained: float | None = None,
) -> Analysis:
    """Find one subspace and one set of materials for several scenes of a sensor.

    No cube is read again, so the results may be loaded ones, one at a time. Their moments are
    merged, and their samples of pixels pooled in proportion to the scenes' sizes. Each scene's own
    materials are candidates for the minor ones. The bands are those that every scene uses.

    A scene in other units, radiance among reflectance, or one that lacks a quarter of the bands is
    kept out, with a warning. If any result has no sample, as those of formats 1 and 2 have not,
    there is only a subspace and a count.

    Parameters
    ----------
    results : iterable of Analysis
        Those of the scenes, whose bands must agree.
    methods : str or iterable of str, default ("hysime", "cmibs", "ovpca")
        As for `analyze`, but for those that need every pixel.
    noise : str, default "auto"
        The noise model to fit to the merged moments; not ``"spatial"``.
    unexplained : float, optional
        As for `analyze`.

    Returns
    -------
    Analysis
        The result for all the pixels together. Its `endmembers` and `inventory` need no cube. Its
        `transform`, `abundances` and `misfit` take any scene, and compare from scene to scene.

    Raises
    ------
    ValueError
        If there is no result, the scenes' bands differ, or an option needs pixels.

    See Also
    --------
    analyze_batch : With ``common=True``, does this for an archive.

    Examples
    --------
    >>> import hsisub
    >>> cube = hsisub.simulate_scene(4, shape=(80, 40), n_bands=60, snr_db=40).cube
    >>> halves = [hsisub.analyze(half, methods=[]) for half in (cube[:40], cube[40:])]
    >>> common = hsisub.combine(halves)
    >>> common.n_pixels, common.n_endmembers
    (3200, 4)
    >>> common.abundances(cube[:40]).shape
    (40, 40, 4)
    """
    options = check_options(methods, noise, seed=0, unexplained=unexplained, method_options=None)
    with Scenes.of(results) as scenes:
        sensor = common_sensor(scenes.scenes)
        for scene in scenes.scenes:
            if scene.problem:
                raise ValueError(f"{scene.source['path'] or 'A scene'}: {scene.problem}")
        combined = combine_scenes(scenes, sensor, options)
    for scene in scenes.scenes:
        if scene.problem:
            warn(scene.why_kept_out)
    return combined


def combine_scenes(scenes: Scenes, sensor: Bands, options: Mapping[str, Any]) -> Analysis:
    """Do the work of `combine`, once the scenes' `common_sensor` is known."""
    mark_other_quantities(scenes.scenes)
    bands = shared_bands(scenes.scenes, sensor)
    if len(bands.used) < 2:
        raise ValueError("The scenes share fewer than two bands. Combine those that have the same.")
    members = scenes.members
    source: dict[str, Any] = {"path": None, "shape": None, "files": []}
    source["scenes"] = [scene.source for scene in sorted(members, key=lambda scene: scene.number)]
    warnings = bands.describe() + [each.why_kept_out for each in scenes.scenes if each.problem]
    found: dict[str, Any] = {}
    with threads_for(len(bands.used)):
        moments = merged_moments(scenes, bands)
        problem = Problem(moments, moments_noise(moments, options["noise"], bands))
        if older := [scene.name for scene in members if not scene.n_sampled]:
            answer = recommend(problem, unexplained=options["unexplained"])
            warnings.append(
                f"{len(older)} of the results, such as {older[0]}, have no sample of pixels. So "
                "the count rests on the eigenvalues alone, and each cube is unmixed with "
                "endmembers of its own. Analyse those scenes again to get one set of materials."
            )
        else:
            pool = pooled_samples(scenes, bands)
            pixels = SampledPixels(pool.values, indices=np.arange(len(pool.values)))
            pooled = replace(problem, pixels=pixels).with_spectrum(problem.spectrum)
            answer = recommend(pooled, unexplained=options["unexplained"])
            inventory = campaign_inventory(pooled, answer.n_endmembers, pool, scenes, bands)
            answer = with_inventory(answer, replace(inventory, notes=[]))  # none was replaced
            kept = SampledPixels(
                pool.values[:SAMPLE_PIXELS].copy(), indices=pool.indices[:SAMPLE_PIXELS]
            )
            found, source["width"] = {"materials": inventory, "sample": kept}, pool.width
        model = _fit_model(
            problem,
            answer,
            _run_methods(problem, options),
            {**options, "screen_faults": all(scene.is_screened for scene in members)},
            bands=bands,
            n_pixels=sum(scene.n_pixels for scene in members),
            source=source,
            warnings=warnings,
            **found,
        )
    return Analysis(**vars(model))


def check_options(
    methods: str | Iterable[str] | None,
    noise: Any,
    seed: int,
    unexplained: float | None,
    method_options: Mapping[str, Mapping[str, Any]] | None,
    noise_region: Any = None,
) -> dict[str, Any]:
    """Refuse options that are wrong for any cube, and return them with the defaults filled in."""
    planned = plan(methods, method_options)
    noise = check_noise(noise)
    if noise_region is not None:
        check_region_model(noise)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number of at least 0, not {seed!r}.")
    if unexplained is not None and not 0 < unexplained < 1:
        raise ValueError(f"unexplained must be a fraction between 0 and 1, not {unexplained!r}.")
    return {
        "methods": list(planned),
        "method_options": {name: chosen for name, chosen in planned.items() if chosen},
        "noise": noise,
        "noise_region": noise_region,
        "seed": seed,
        "unexplained": unexplained,
    }


def _find_materials(
    problem: Problem, scene: Survey, unexplained: float | None
) -> tuple[SceneMaterials, Recommendation, Inventory]:
    """Recommend the counts and take the inventory, from the survey's sample alone."""
    materials = SceneMaterials.of(problem, scene)
    answer = recommend(
        materials.problem,
        unexplained=unexplained,
        columns=scene.columns,
        width=scene.cube.sizes["x"],
        cloudless=materials.cloudless,
    )
    return materials, answer, materials.inventory(answer.n_endmembers)


def _run_methods(problem: Problem, options: Mapping[str, Any]) -> dict[str, Estimate]:
    return {
        name: unchecked(name, problem, **options["method_options"].get(name, {}))
        for name in options["methods"]
    }


def _fit_model(
    problem: Problem,
    answer: Recommendation,
    estimates: Mapping[str, Estimate],
    options: Mapping[str, Any],
    *,
    warnings: list[str],
    scene: Survey | None = None,
    **members: Any,
) -> Model:
    """Check the estimates, and gather every warning once. `members` are fields of `Model`."""
    whiteness = Whiteness.of(problem.spectrum, answer.dimension)
    prepared = _judge_preparations(problem, answer, whiteness, scene)
    answer = _within_limit(answer, prepared)
    warnings = prepared.warnings + warnings
    if answer.confidence == "low":
        warnings.insert(0, f"Low confidence. {answer.reasons['confidence']}")
    warnings += answer.warnings
    estimates = {
        name: checked(name, found, problem, answer.dimension) for name, found in estimates.items()
    }
    warnings += [
        *problem.noise.warnings,
        *noisy_window_warnings(members["bands"], problem.noise.std),
    ]
    if not prepared.explains_noise:
        warnings += whiteness.warnings(problem.noise.kind)
    warnings += [warning for estimate in estimates.values() for warning in passed_on(estimate)]
    answer = replace(answer, warnings=list(dict.fromkeys(warnings)))
    return Model(
        **vars(answer),
        estimates=estimates,
        moments=problem.moments,
        noise=problem.noise,
        spectrum=problem.spectrum,
        options=plain(options),
        version=__version__,
        **members,
    )


def _judge_preparations(
    problem: Problem, answer: Recommendation, whiteness: Whiteness, scene: Survey | None
) -> Verdict:
    """Find how the spectra were prepared, and what that means for this answer."""
    sample = None if scene is None else scene.pixels.sample(TESTED_PIXELS)[1]
    found = recognise(problem.moments, problem.noise, sample, scene)
    if not answer.dimension:  # noise alone may well be centred, or have a variance of 1
        found = [each for each in found if each.upsets_noise]
    return Verdict.of(
        found,
        problem.noise,
        whiteness,
        count=answer.n_endmembers,
        dimension=answer.dimension,
        is_linear=answer.evidence.attrs["linear_weight"] > 0.5,
    )


def _within_limit(answer: Recommendation, prepared: Verdict) -> Recommendation:
    """Lower the confidence as far as the preparations ask. If low, they are its first cause."""
    limit = prepared.max_confidence
    if limit == "low" or (limit == "medium" and answer.confidence == "high"):
        reasons = answer.reasons | {"confidence": prepared.reason}
        return replace(answer, confidence=limit, reasons=reasons)
    return answer
