"""`analyze`: the stages in order.

1. Open the cube, and choose its bands and pixels.
2. *Survey* it: one pass that leaves out fill and faults, sums the mean and covariance (the
   *moments*), and keeps samples of the pixels.
3. Fit the noise, and whiten the covariance by it.
4. Run each method that was asked for.
5. Recommend a dimension and a count of main materials, and take the inventory from the sample.
   That does not depend on the methods, and runs beside BNP-PCA's chain.
6. Look for signs that the spectra were prepared, which limit the confidence.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from hsisub._progress import progress_bar
from hsisub._types import silent
from hsisub.engine.threads import Meanwhile, threads_for
from hsisub.evaluation.recommendation import Recommendation, recommend, with_inventory
from hsisub.fitting import check_options, fit_model, run_methods
from hsisub.maps.binding import BoundCube, with_file_name
from hsisub.materials.inventory import Inventory
from hsisub.materials.scene import SceneMaterials, first_pixels
from hsisub.preprocessing.bands import Bands, empty_range_warnings
from hsisub.preprocessing.noise.models import scene_noise
from hsisub.preprocessing.noise.region import region_noise, select_region
from hsisub.preprocessing.passes.survey import Survey, survey
from hsisub.preprocessing.selection import PixelSelection, Region
from hsisub.provenance import describe_source
from hsisub.result import Analysis
from hsisub.subspace.base import Problem
from hsisub_readers import CubeFormatError, as_cube
from hsisub_readers.cube.scene import PixelOrder

#: Pixels that a result keeps, for `combine`. Pooling 500 of each tile gives Jasper Ridge's
#: abundances as well as the whole scene does.
SAVED_PIXELS = 1024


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
                estimates = run_methods(posed, options)
                on_progress("Materials", 0, 1)
                materials, answer, inventory = finding.result()
            model = fit_model(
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
