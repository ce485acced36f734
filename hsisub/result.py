"""`Analysis`, the result that users hold: a model, a cube, and the documented ways to use them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hsisub._progress import progress_bar
from hsisub.engine.threads import one_blas_thread
from hsisub.evaluation.stability import subsample_counts
from hsisub.libraries import open_library
from hsisub.maps import anomalies, binding, images, inverse, unmixing
from hsisub.maps.added_pixels import Places
from hsisub.maps.binding import BoundCube
from hsisub.maps.choices import Choices, choose
from hsisub.maps.endmembers import Method, labelled
from hsisub.maps.inventory import material_list
from hsisub.maps.sharpness import sharpness_table
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import MixingModel
from hsisub.model import Basis, Model
from hsisub.output import folder as folders
from hsisub.output import records, summary
from hsisub.output.writers.cubes import Format, MapThrough

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from hsisub.output.plots import Plots


@dataclass(eq=False, repr=False, kw_only=True)
class Analysis(Model):
    """What `hsisub.analyze` found.

    Methods that need pixels take a cube, by default the one analysed. A loaded result has none:
    pass it each time, or once to `bind`. Keep a result with `save`; a pickle may not open in
    another version.

    Attributes
    ----------
    dimension : int
        Recommended dimension of the centred signal subspace: what to keep for reduction.
    n_endmembers : int
        Recommended number of main materials. The `inventory` also has the minor and rare ones.
    endmember_range : tuple of int
        An interval that holds the true number of main materials about 9 times in 10.
    confidence : {"high", "medium", "low"}
        ``"low"`` means: do not use the count. Like `endmember_probabilities` and `evidence`, it is
        None in a result of format 1.
    reasons : dict of str
        A sentence for each of those four.
    endmember_probabilities : numpy.ndarray
        The probability of each count, indexed by count.
    evidence : xarray.Dataset
        The figures from which those probabilities were computed, by ``count``.
    estimates : dict of Estimate
        Each method's own answer, by name.
    n_pixels, n_bands : int
        The numbers of pixels and bands used.
    faults : dict of int
        The pixels left out for each kind of fault that was found; see `quality`.
    warnings : list of str
        What was left out, and what else the user should know.
    bands : object
        ``used`` and ``dropped`` (by reason) hold band indices from 0.
    noise : hsisub.preprocessing.Noise
        ``kind``, and the ``std`` and ``covariance`` of the bands used, in the cube's units.
    moments : hsisub.preprocessing.Moments
        ``mean`` and ``covariance`` of the bands used.
    spectrum : object
        ``eigenvalues`` and ``eigenvectors`` of the whitened covariance, and the ``edge``: the
        largest eigenvalue that noise alone would give.
    materials : object or None
        The main and minor materials as they are saved; read them with `inventory` and `endmembers`.
        A result of format 1 or 2 has none.
    sample : object or None
        About a thousand of the pixels, which `hsisub.combine` pools.
    exported : dict
        In a result that was loaded from an export with choices of materials: those ``choices``,
        and the ``inventory`` and ``warnings`` that they led to. Otherwise it is empty.
    options, source : dict
        The arguments and the input's identity, to reproduce the result.
    version : str
        That of hsisub, when it made the result.
    """

    #: The bound cube: the one analysed, or none in a loaded result.
    scene: BoundCube | None = None

    def bind(self, cube: Any, *, mask: Any = None, exclude: Any = None) -> Analysis:
        """Return the same result with a cube for its methods and plots to work on.

        Parameters
        ----------
        cube : path or array_like
            Any source from the same sensor. It is read once, to find its usable pixels.
        mask : path or array_like, optional
            True at the pixels to use.
        exclude : path or array_like, optional
            Set at the pixels to leave out, as in `hsisub.analyze`.

        Returns
        -------
        Analysis
            A copy with the same numbers.
        """
        return replace(self, scene=binding.bind(self, self.scene, cube, mask, exclude))

    def transform(
        self,
        cube: Any = None,
        *,
        n_components: float | None = None,
        basis: Basis = "pca",
        mask: Any = None,
    ) -> xr.DataArray:
        """Project a cube on the signal subspace.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        n_components : int or float, optional
            By default `dimension`, or BNP-PCA's own for its basis. Below 1, the fewest components
            that hold that fraction of the signal's variance, after whitening.
        basis : {"pca", "bnp-pca"}, default "pca"
            The whitened principal components, or BNP-PCA's directions.
        mask : path or array_like, optional
            False where the result should be NaN, as it is for no-data.

        Returns
        -------
        xarray.DataArray
            The lazy, georeferenced ``(y, x, component)`` scores, in noise standard deviations.

        Raises
        ------
        ValueError
            If there is no cube, its bands are not the result's, or `n_components` is too large.

        See Also
        --------
        inverse_transform : Spectra from scores.
        denoise : The same subspace, back in the cube's bands.

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60)
        >>> result = hsisub.analyze(scene.cube, methods=[])
        >>> dict(result.transform().sizes)
        {'y': 40, 'x': 40, 'component': 3}
        """
        return images.transform(
            self,
            self._view(cube, mask),
            n_components=n_components,
            basis=basis,
        )

    def inverse_transform(
        self, scores: Any, *, basis: Basis = "pca", all_bands: bool = False
    ) -> xr.DataArray:
        """Turn scores back into spectra, also after they were edited here or in another program.

        Parameters
        ----------
        scores : path or array_like
            What `transform` gave, its file, or a ``(y, x, component)`` or ``(pixel, component)``
            array. Layers that are labelled as components may be any of them; others are taken for
            the leading ones.
        basis : {"pca", "bnp-pca"}, default "pca"
            The one that the scores are in.
        all_bands : bool, default False
            Return every band of the input, with NaN and a false ``good_band`` for those not used.

        Returns
        -------
        xarray.DataArray
            The lazy spectra ``mean + scores @ components``, on the scores' grid.

        Raises
        ------
        ValueError
            If there are more layers than the result has components.

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60)
        >>> result = hsisub.analyze(scene.cube, methods=[])
        >>> without_second = result.transform().drop_sel(component=1)
        >>> dict(result.inverse_transform(without_second).sizes)
        {'y': 40, 'x': 40, 'band': 60}
        """
        return inverse.inverse_transform(self, scores, basis=basis, all_bands=all_bands)

    def denoise(
        self,
        cube: Any = None,
        *,
        n_components: float | None = None,
        shrink: bool = True,
        keep_rare: bool = True,
        all_bands: bool = False,
        mask: Any = None,
    ) -> xr.DataArray:
        """Rebuild a cube from its signal subspace.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        n_components : int or float, optional
            By default `dimension`. Below 1, a fraction of the variance, as for `transform`.
        mask : path or array_like, optional
            False where the result should be NaN, as it is for no-data.
        shrink : bool, default True
            Scale each component to minimise the expected error [1]_, which trims the weakest ones.
        keep_rare : bool, default True
            If BNP-PCA was run, give the pixels of rare materials back what the subspace lacks.
        all_bands : bool, default False
            Return every band of the input, with NaN and a false ``good_band`` for those not used.

        Returns
        -------
        xarray.DataArray
            The lazy ``(y, x, band)`` reconstruction of the bands used.

        Raises
        ------
        ValueError
            If there is no cube, its bands are not the result's, or `n_components` is too large.

        References
        ----------
        .. [1] M. Gavish and D. L. Donoho, "Optimal shrinkage of singular values", IEEE Transactions
           on Information Theory 63(4), 2017. https://doi.org/10.1109/TIT.2017.2653801

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60)
        >>> result = hsisub.analyze(scene.cube, methods=[])
        >>> before, after = scene.cube - scene.clean, result.denoise().values - scene.clean
        >>> bool(after.std() < before.std() / 3)
        True
        """
        return images.denoise(
            self,
            self._view(cube, mask),
            n_components=n_components,
            shrink=shrink,
            keep_rare=keep_rare,
            all_bands=all_bands,
        )

    def usage(self, cube: Any = None, *, mask: Any = None) -> xr.DataArray:
        """Map the probability that each pixel uses each of BNP-PCA's components.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        mask : path or array_like, optional
            False where the result should be NaN, as it is for no-data.

        Returns
        -------
        xarray.DataArray
            Lazy, ``(y, x, component)``. The scene-wide components come first, then the ranked ones
            for which the coordinate ``sparse`` is true.

        Raises
        ------
        ValueError
            If there is no cube, its bands are not the result's, or BNP-PCA was not run.
        """
        return images.usage(self, self._view(cube, mask))

    def quality(self, cube: Any = None, *, mask: Any = None) -> xr.DataArray:
        """Map which pixels are usable, and what is wrong with the others.

        Every pixel that is not 0 here is NaN in the other images.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        mask : path or array_like, optional
            True at the pixels to use.

        Returns
        -------
        xarray.DataArray
            Lazy, georeferenced ``(y, x)`` bytes: 0 usable, 1 no data, 2 masked, 4 flag, 8 spike,
            16 clipped, 32 dead or hot element, 64 broken line, 128 shifted spectrum. The attributes
            ``flag_masks`` and ``flag_meanings`` say the same.

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60, faults={"spikes": 3})
        >>> result = hsisub.analyze(scene.cube, methods=[])
        >>> result.faults, bool(((result.quality() > 0) == scene.faulty).all())
        ({'spike': 3}, True)
        """
        return self._view(cube, mask).quality()

    def anomaly_score(
        self, cube: Any = None, *, mask: Any = None, method: Literal["residual", "rx"] = "residual"
    ) -> xr.DataArray:
        """Map how far each pixel lies from the signal subspace, beyond what noise would give it.

        Ordinary pixels score near 0, and from about 9 a pixel counts as rare. The noise is the
        pixel's own, which grows with its brightness. Band faults score high too, and so do pixels
        that lie far along a component that few others use.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        mask : path or array_like, optional
            False where the result should be NaN, as it is for no-data.
        method : {"residual", "rx"}
            ``"residual"`` is that score, and suits faint traces of a foreign material. ``"rx"`` is
            the Mahalanobis distance within the subspace, and suits objects such as aircraft, which
            are common enough to be part of it.

        Returns
        -------
        xarray.DataArray
            The lazy, georeferenced ``(y, x)`` distance: in standard deviations of the noise or,
            for ``"rx"``, of the scene.

        See Also
        --------
        rare_pixels : The pixels that score highest, without the faults.

        Notes
        -----
        BNP-PCA's search calibrates the score. Without it, a random sample of the cube does.

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(4, shape=(60, 60), n_bands=80, n_rare_pixels=1)
        >>> score = hsisub.analyze(scene.cube, methods=[]).anomaly_score().values
        >>> bool(score[tuple(scene.rare_pixels[0])] == score.max() > 12)
        True
        """
        if method == "rx":
            return anomalies.rx_score(self, self._view(cube, mask))
        if method != "residual":
            raise ValueError(f"Unknown method {method!r}: choose from residual, rx.")
        return anomalies.anomaly_score(
            self, self._view(cube, mask), lambda: self.scene or self._bound(cube, mask)
        )

    def endmembers(
        self,
        cube: Any = None,
        *,
        n_endmembers: int | None = None,
        mask: Any = None,
        method: Method = "typical",
        all_bands: bool = False,
        minor: bool = False,
        add_pixels: Places | None = None,
    ) -> xr.DataArray:
        """Find the spectrum of each material. A loaded result has the default ones without a cube.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        n_endmembers : int, optional
            By default the recommended count. At another, the materials keep their order, and new
            ones follow.
        mask : path or array_like, optional
            True at the pixels to use.
        method : {"typical", "nfindr"}
            Each material's typical pure spectrum, denoised, the commonest first; or the most
            extreme pixels as measured, in order of position, by N-FINDR [1]_.
        all_bands : bool
            Return every band of the input, with NaN and a false ``good_band`` for those not used.
        minor : bool, default False
            Also the `inventory`'s minor materials, after the main ones.
        add_pixels : list of (int, int), optional
            The (row, column), from 0, of pixels whose spectra become further endmembers, last.

        Returns
        -------
        xarray.DataArray
            ``(endmember, band)`` spectra in the cube's units. Their coordinates are ``row`` and
            ``column``, of a pixel that is nearly that material; ``share``, its mean abundance;
            ``kind``, ``"main"``, ``"minor"`` or ``"added"``;
            ``spread``, the root-mean-square angle of its pure pixels in degrees; and ``std``, their
            standard deviation in each band.

        Raises
        ------
        ValueError
            If `n_endmembers` is more than the data's rank or number of pixels allows.

        See Also
        --------
        abundances : Each endmember's fraction of every pixel.

        References
        ----------
        .. [1] M. E. Winter, "N-FINDR: an algorithm for fast autonomous spectral end-member
           determination in hyperspectral data", Proceedings of SPIE 3753, 1999.
           https://doi.org/10.1117/12.366289

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(4, shape=(50, 50), n_bands=60, patch_size=6)
        >>> found = hsisub.analyze(scene.cube, methods=[]).endmembers()
        >>> found.shape, bool(hsisub.principal_angles(found, scene.endmembers).max() < 1)
        ((4, 60), True)
        """
        if isinstance(cube, int | np.integer) and n_endmembers is None:  # as in endmembers(5)
            cube, n_endmembers = None, int(cube)
        bound = self._bound_if_any(cube, mask)
        choices = Choices.of(n_endmembers=n_endmembers, minor=minor, add_pixels=add_pixels)
        view = CubeView.of(self, bound) if choices.add_pixels else None
        chosen = choose(self, bound, view, choices, method)
        return labelled(self, bound, chosen, all_bands=all_bands)

    def abundances(
        self,
        cube: Any = None,
        *,
        n_endmembers: int | None = None,
        endmembers: Any = None,
        model: MixingModel = "scaled",
        mask: Any = None,
        minor: bool = False,
        add_pixels: Places | None = None,
        by_class: str | None = None,
    ) -> xr.DataArray:
        """Map each endmember's fraction of every pixel.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        n_endmembers : int, optional
            How many of the analysed scene's typical endmembers to use; by default the recommended
            count. For any other count, a loaded result finds them in `cube`.
        endmembers : path or array_like, optional
            Your own spectra instead: anything that `hsisub.open_library` takes. They are resampled
            by wavelength, and a band that any lacks is left out. Without wavelengths they must be
            ``(endmember, band)``, on all the bands or on those used.
        model : {"scaled", "fully-constrained"}
            ``"scaled"`` gives each pixel a brightness of its own, so that shade is not taken for a
            dark material. Its abundances are those of the endmembers scaled to unit length.
            ``"fully-constrained"`` mixes the spectra as they are (FCLS [1]_).
        mask : path or array_like, optional
            False where the result should be NaN, as it is for no-data and faults.
        minor : bool, default False
            Also the `inventory`'s minor materials, after the main ones. Each enters only the
            pixels whose misfit it lowers clearly.
        add_pixels : list of (int, int), optional
            The (row, column), from 0, of pixels whose spectra become further endmembers, last.
        by_class : str, optional
            One of the classes of `endmembers`, such as ``"level_2"``, to sum the abundances by.

        Returns
        -------
        xarray.DataArray
            Lazy, georeferenced ``(y, x, endmember)`` abundances that are not negative and sum to
            1, in the order of `endmembers`. They minimise the squared error over the bands used.
            The coordinate ``name`` has the names of your spectra, or of their classes.

        Raises
        ------
        ValueError
            If both `endmembers` and `n_endmembers` are given, or the spectra do not fit the bands.

        Warns
        -----
        CubeWarning
            If your spectra lack bands, are in other units, or fit much of the scene badly.

        References
        ----------
        .. [1] D. C. Heinz and C.-I Chang, "Fully constrained least squares linear spectral mixture
           analysis method for material quantification in hyperspectral imagery", IEEE
           Transactions on Geoscience and Remote Sensing 39(3), 2001.
           https://doi.org/10.1109/36.911111

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(3, shape=(30, 30), n_bands=60, snr_db=50)
        >>> result = hsisub.analyze(scene.cube, methods=[])
        >>> found = result.abundances(endmembers=scene.endmembers, model="fully-constrained")
        >>> bool(abs(found - scene.abundances).max() < 0.02)
        True
        """
        choices = Choices.of(
            n_endmembers=n_endmembers,
            endmembers=endmembers,
            model=model,
            minor=minor,
            add_pixels=add_pixels,
            by_class=by_class,
        )
        view, chosen = unmixing.prepare(self, self.scene, cube, mask, choices)
        image = unmixing.abundances(view, chosen, chosen.unmixer(self, model))
        return unmixing.summed_by_class(image, choices.by_class) if choices.by_class else image

    def misfit(
        self,
        cube: Any = None,
        *,
        n_endmembers: int | None = None,
        endmembers: Any = None,
        model: MixingModel = "scaled",
        mask: Any = None,
        minor: bool = False,
        add_pixels: Places | None = None,
    ) -> xr.DataArray:
        """Map where the endmembers fail: the angle between each pixel and its fitted mixture.

        What noise alone would leave is taken out, and a pixel darker than three quarters of the
        mean spectrum is measured against that length. Dark or noisy pixels so score low unless
        something is really missing. Over 5 degrees, a pixel fits badly.

        Parameters
        ----------
        cube, n_endmembers, endmembers, model, mask, minor, add_pixels : optional
            As for `abundances`.

        Returns
        -------
        xarray.DataArray
            The lazy, georeferenced ``(y, x)`` angle in degrees.

        See Also
        --------
        inventory : The materials that the main endmembers miss.

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60, patch_size=6)
        >>> result = hsisub.analyze(scene.cube, methods=[])
        >>> bool(result.misfit().max() < 2), bool(result.misfit(n_endmembers=3).max() > 5)
        (True, True)
        """
        choices = Choices.of(
            n_endmembers=n_endmembers,
            endmembers=endmembers,
            model=model,
            minor=minor,
            add_pixels=add_pixels,
        )
        view, chosen = unmixing.prepare(self, self.scene, cube, mask, choices)
        return unmixing.misfit(view, chosen.unmixer(self, model))

    def inventory(self, cube: Any = None, *, mask: Any = None, library: Any = None) -> pd.DataFrame:
        """List every material of the scene, each once.

        *Main* materials cover most of it, *minor* ones cover patches, and *rare* ones a few pixels.
        Only the rare ones depend on a method: they need BNP-PCA.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor, to list its materials. By default the one analysed; a
            loaded result has that list without it.
        mask : path or array_like, optional
            True at the pixels to use.
        library : path or array_like, optional
            ``"usgs"``, or anything else that `hsisub.open_library` takes, to suggest names from. A
            material stays unnamed if nothing fits, or if its best matches disagree.

        Returns
        -------
        pandas.DataFrame
            A row for each material, numbered from 1. The main and minor ones are in the order of
            ``endmembers(minor=True)``. The columns are ``name``; ``kind``; ``n_pixels``, in which
            it has the largest abundance, estimated from a sample in a large scene; ``angle``, in
            degrees from any mixture of the (other) main materials; the ``row`` and ``column`` of a
            pixel that shows it; and a ``note``. A `library` adds the best ``score``, as in
            `hsisub.match_spectra`, and the three best ``candidates``.

        Raises
        ------
        ValueError
            If there is no cube, and the result was saved in format 1 or 2.

        See Also
        --------
        inventory_map : Where each of them is.

        Examples
        --------
        >>> import hsisub
        >>> scene = hsisub.simulate_scene(3, shape=(60, 60), n_bands=80, n_rare_pixels=1)
        >>> hsisub.analyze(scene.cube).inventory()["kind"].tolist()
        ['main', 'main', 'main', 'rare']
        """
        listed = material_list(self, self._bound_if_any(cube, mask))
        return (listed if library is None else listed.named_by(self, open_library(library))).table()

    def inventory_map(self, cube: Any = None, *, mask: Any = None) -> xr.DataArray:
        """Map the material that leads in each pixel.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor, in which to map the materials of ``inventory()``. By
            default the one analysed, under its mask.
        mask : path or array_like, optional
            False where the result should be NaN, as it is for no-data and faults.

        Returns
        -------
        xarray.DataArray
            Lazy, georeferenced ``(y, x)`` numbers of the `inventory`'s rows: the material with the
            largest of ``abundances(minor=True)``, or a rare one in the pixels where it was found.
        """
        view = self._view(cube, mask)
        return material_list(self, binding.source_of_materials(self, self.scene, cube, mask)).image(
            view
        )

    def unmixing_error(
        self,
        cube: Any = None,
        *,
        counts: Iterable[int] | None = None,
        mask: Any = None,
        model: MixingModel = "fully-constrained",
    ) -> xr.DataArray:
        """Measure how well the typical endmembers unmix a sample of the pixels, count by count.

        Parameters
        ----------
        cube, mask : path or array_like, optional
            As for `endmembers`.
        counts : iterable of int, optional
            By default from 2 to a few past the recommended count.
        model : {"fully-constrained", "scaled"}
            As for `abundances`.

        Returns
        -------
        xarray.DataArray
            The root-mean-square residual in the cube's units, by ``n_endmembers``.
            ``attrs["noise"]`` is the level that it cannot beat by much.
        """
        return unmixing.unmixing_error(self, self._bound(cube, mask), counts, model)

    def sharpness(
        self, cube: Any = None, *, n_components: float | None = None, mask: Any = None
    ) -> pd.DataFrame:
        """Score each component image by its `hsisub.sharpness_index`.

        A large image is scored on its central 512 x 512 pixels.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        n_components : int or float, optional
            By default each basis's own dimension.
        mask : path or array_like, optional
            True at the pixels to use.

        Returns
        -------
        pandas.DataFrame
            A row for each component, and a column for ``pca`` and, if it was run, ``bnp-pca``.

        Raises
        ------
        ValueError
            If the cube is a list of pixels and no image.
        """
        return sharpness_table(self, self._view(cube, mask), n_components)

    def stability(
        self,
        cube: Any = None,
        *,
        n_subsamples: int = 8,
        share: float = 0.25,
        mask: Any = None,
    ) -> pd.DataFrame:
        """Analyse random subsamples with the same options, to see whether the counts hold.

        Parameters
        ----------
        cube : path or array_like, optional
            Any source from the same sensor. By default the one analysed, under its mask.
        n_subsamples : int, default 8
            How many to draw.
        share : float, default 0.25
            The fraction of the pixels in each.
        mask : path or array_like, optional
            True at the pixels to use.

        Returns
        -------
        pandas.DataFrame
            A row for each subsample. The columns are ``dimension`` and ``n_endmembers``, each for
            ``recommended`` and every method; ``.describe()`` summarises them.
        """
        survey = self._bound(cube, mask).survey
        with one_blas_thread():
            return subsample_counts(
                survey, self.noise, self.options, n_subsamples=n_subsamples, fraction=share
            )

    @property
    def plot(self) -> Plots:
        """The plots, such as ``result.plot.eigenvalues()``; each takes and returns axes."""
        from hsisub.output.plots import Plots

        return Plots(self, self.scene)

    def to_dict(self) -> dict[str, Any]:
        """Return the answer as plain numbers and lists.

        Returns
        -------
        dict
            The object that ``--json`` prints and ``result.json`` holds.
        """
        return records.as_dict(self)

    def to_dataframe(self) -> pd.DataFrame:
        """Return the counts as a table.

        Returns
        -------
        pandas.DataFrame
            A row for the recommendation and one for each method.
        """
        return records.as_dataframe(self)

    def to_dataset(self) -> xr.Dataset:
        """Return the result as labelled arrays.

        Returns
        -------
        xarray.Dataset
            The noise, eigenvalues, components, counts and posteriors.
        """
        return records.as_dataset(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``model.nc`` and ``result.json`` into a folder, for `hsisub.load`.

        Parameters
        ----------
        folder : path
            It is made if need be. Your own files in it are kept.

        Raises
        ------
        OSError
            If the folder cannot be written, or another run is writing there. An earlier result is
            then unchanged.

        See Also
        --------
        export : Write the images, tables and report too.
        """
        folders.save(self, Path(folder))

    def export(
        self,
        folder: str | os.PathLike[str],
        cube: Any = None,
        *,
        format: Format = "geotiff",
        denoised: bool = False,
        all_bands: bool = False,
        report: bool = True,
        orthorectify: MapThrough = False,
        n_endmembers: int | None = None,
        endmembers: Any = None,
        model: MixingModel = "scaled",
        minor: bool = False,
        add_pixels: Places | None = None,
        by_class: str | None = None,
        library: Any = None,
        progress: bool = False,
    ) -> list[Path]:
        """Write what ``hsisub analyze -o`` writes.

        That is the saved result; images of the components, abundances, misfit, inventory, both
        anomaly scores and quality; and tables of the endmembers, inventory, rare pixels and bands.
        Earlier files are replaced only once all new ones are complete.

        Parameters
        ----------
        folder : path
            It is made if need be. Your own files in it are kept.
        cube : path or array_like, optional
            By default the one analysed; a loaded result needs it.
        format : {"geotiff", "envi", "netcdf", "zarr"}, default "geotiff"
            That of the images.
        denoised : bool, default False
            Also write the denoised cube.
        all_bands : bool, default False
            Give that cube and the endmembers every band of the input, NaN for those not used.
        report : bool, default True
            Write ``report.html``.
        orthorectify : bool or path, default False
            Put a swath's images on the map, by the file's own lookup table or this ``glt`` file.
        n_endmembers, endmembers, model, minor, add_pixels : optional
            What to unmix with, as for `abundances`. The inventory then begins with those
            endmembers, so that a material has one number in every file.
        by_class : str, optional
            Also write the abundances summed by this class of `endmembers`.
        library : path or array_like, optional
            Name the materials by it, as `inventory` does.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        list of pathlib.Path
            The files written.

        Raises
        ------
        ValueError
            If there is no cube, it does not fit the result, or the format is unknown.
        OSError
            If the folder cannot be written, or another run is writing there. An earlier result is
            then unchanged.

        See Also
        --------
        hsisub.write_cube : Write one image.
        """
        with progress_bar(show=progress) as on_progress:
            return folders.export(
                self,
                self._bound(cube),
                Path(folder),
                format=format,
                denoised=denoised,
                all_bands=all_bands,
                write_report=report,
                orthorectify=orthorectify,
                n_endmembers=n_endmembers,
                endmembers=endmembers,
                model=model,
                minor=minor,
                add_pixels=add_pixels,
                by_class=by_class,
                library=library,
                on_progress=on_progress,
            )

    def _view(self, cube: Any, mask: Any) -> CubeView:
        return CubeView.of(self, self.scene, cube, mask)

    def _bound(self, cube: Any, mask: Any = None) -> BoundCube:
        return binding.bind(self, self.scene, cube, mask)

    def _bound_if_any(self, cube: Any, mask: Any) -> BoundCube | None:
        """Bind what is asked for. If that is nothing, a loaded result gives None."""
        return self.scene if cube is None and mask is None else self._bound(cube, mask)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        from hsisub.output.pages.render import summary_html

        return summary_html(self)


def load(folder: str | os.PathLike[str]) -> Analysis:
    """Read a result that `Analysis.save`, `Analysis.export` or the command line wrote.

    Parameters
    ----------
    folder : path
        The folder with ``model.nc``.

    Returns
    -------
    Analysis
        The result, without its cube; `Analysis.bind` gives it one.

    Raises
    ------
    CubeFormatError
        If the folder holds no result, a damaged or half-replaced one, or one in a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import hsisub
    >>> cube = hsisub.simulate_scene(3, shape=(30, 30), n_bands=40).cube
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hsisub.analyze(cube, methods=[]).save(folder)
    ...     result = hsisub.load(folder)
    >>> result.transform(cube).shape
    (30, 30, 2)
    """
    return Analysis(**vars(folders.read(Path(folder).expanduser())))
