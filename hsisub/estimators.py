"""scikit-learn transformers for ``(pixel, band)`` arrays in memory.

They are thin wrappers of the methods. Unlike `hsisub.analyze` they drop nothing, so the pixels
must be finite; a constant band is ignored. Each class gives its model and its paper, and supplies
only `_filters`; `_Linear` does the rest.
"""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    OneToOneFeatureMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, check_is_fitted, check_random_state, validate_data

from hsisub._types import Floats
from hsisub.engine.threads import one_blas_thread
from hsisub.evaluation.recommendation import signal_dimension
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.noise.models import moments_noise
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.preprocessing.preparations.recognise import TESTED_PIXELS, recognise
from hsisub.preprocessing.redundancy import dependent_bands
from hsisub.subspace import methods
from hsisub.subspace.bands import gsppca
from hsisub.subspace.base import ArrayPixels, Problem
from hsisub.subspace.bnp.options import MAX_COMPONENTS, MAX_SPARSE
from hsisub.subspace.rare.findings import MAX_LISTED

__all__ = ["BNPPCA", "GSPPCA", "OVPCA", "CorrectedMIBS", "HySime", "NoiseWhitener"]


class _Linear(TransformerMixin, BaseEstimator):
    """``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``."""

    noise: Any

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Fit the noise and the components.

        Parameters
        ----------
        X : array_like of shape (n_pixels, n_bands)
            Finite spectra, at least three.
        y : None
            Ignored; pipelines pass it.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        ValueError
            If a value is not finite, fewer than two bands vary, or an option is wrong.

        Warns
        -----
        UserWarning
            If the noise or the count is doubtful, as it is for smoothed or reduced spectra.
        """
        # A copy is fitted, so that a refusal or an interruption leaves this estimator as it was.
        fitted = copy.copy(self)
        for message in fitted._fit_in_place(X):
            warnings.warn(message, UserWarning, stacklevel=2)
        self.__dict__ = fitted.__dict__
        return self

    def _fit_in_place(self, X: ArrayLike) -> list[str]:
        """Set the fitted attributes one by one, and return the warnings."""
        pixels = validate_data(
            self, X, dtype=np.float64, ensure_min_samples=3, ensure_min_features=2
        )
        self.mean_ = pixels.mean(axis=0)
        with one_blas_thread():
            problem, used = _problem_on_usable_bands(pixels, getattr(self, "noise", "regression"))
            self.noise_std_ = np.zeros(len(self.mean_))
            self.noise_std_[used] = problem.noise.std
            filters = self._filters(problem, used)
        self.n_components_ = len(filters)
        self.filters_ = np.zeros((len(filters), len(self.mean_)))
        self.filters_[:, used] = filters
        self.components_ = self._components(pixels)
        method_warnings = self.estimate_.warnings if isinstance(self, _Subspace) else ()
        return [*_preparation_warnings(problem), *problem.noise.warnings, *method_warnings]

    def transform(self, X: ArrayLike) -> Floats:
        """Project spectra on the components.

        Parameters
        ----------
        X : array_like of shape (n_pixels, n_bands)
            Finite spectra on the bands that were fitted.

        Returns
        -------
        ndarray of shape (n_pixels, n_components)
            The scores, ``(X - mean_) @ filters_.T``.
        """
        check_is_fitted(self)
        pixels = validate_data(self, X, dtype=np.float64, reset=False)
        return (pixels - self.mean_) @ self.filters_.T

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Return the spectra that scores stand for.

        Parameters
        ----------
        X : array_like of shape (n_pixels, n_components)
            Scores, as from `transform`.

        Returns
        -------
        ndarray of shape (n_pixels, n_bands)
            The spectra, ``mean_ + X @ components_``.
        """
        check_is_fitted(self)
        return check_array(X, ensure_min_features=0) @ self.components_ + self.mean_

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        """Fit the method, and return the ``(component, used band)`` matrix that gives scores.

        `used` holds the indices of the bands that `problem` has.
        """
        raise NotImplementedError

    def _components(self, pixels: Floats) -> Floats:
        """Regress every band on the scores, which also restores the bands that were set aside."""
        centred = pixels - self.mean_
        return np.linalg.lstsq(centred @ self.filters_.T, centred)[0]


class _Subspace(ClassNamePrefixFeaturesOutMixin, _Linear):
    """A method's subspace. Its whole answer is `estimate_`."""

    def _run(self, name: str, problem: Problem, **options: Any) -> None:
        self.estimate_ = methods.run(name, problem, signal_dimension(problem), **options)

    def _leading_filters(self, problem: Problem) -> Floats:
        """Return the filters of the whitened principal components that the method keeps."""
        count = self.estimate_.dimension
        return problem.spectrum.eigenvectors[:, :count].T @ problem.noise.whitener


class HySime(_Subspace):
    """Hyperspectral signal identification by minimum error.

    A pixel is ``y = x + n``. Regressing each band on the others gives the noise covariance ``N``
    and, from the data's second moment ``R``, that of the signal. An eigenvector ``e`` of the latter
    is kept if it adds more signal than noise to a projection [1]_::

        e' R e > 2 e' N e

    The data are neither centred nor whitened, so the subspace holds the mean and `n_components_`
    counts endmembers. HySime overcounts with fewer than about 10 pixels a band.

    Attributes
    ----------
    estimate_ : hsisub.Estimate
        The count, with the fall in error for each number of components as ``scores``.
    n_components_ : int
        The number of endmembers.
    components_, filters_ : ndarray of shape (n_components, n_bands)
        ``scores = X @ filters_.T`` and ``X = scores @ components_``. The filters are orthonormal.
    mean_ : ndarray of shape (n_bands,)
        Zeros.
    noise_std_ : ndarray of shape (n_bands,)
        Each band's noise standard deviation, by regression.
    n_features_in_ : int
        The number of bands.

    See Also
    --------
    hsisub.analyze : The same count for a file of any size, beside the recommended one.

    References
    ----------
    .. [1] J. M. Bioucas-Dias and J. M. P. Nascimento, "Hyperspectral subspace identification",
       IEEE Transactions on Geoscience and Remote Sensing, 2008.
       https://doi.org/10.1109/TGRS.2008.918089

    Examples
    --------
    >>> import hsisub
    >>> pixels = hsisub.simulate_scene(4, n_bands=60, snr_db=40).cube.reshape(-1, 60)
    >>> HySime().fit_transform(pixels).shape
    (10000, 4)
    """

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        self._run("hysime", problem)
        self.mean_ = np.zeros_like(self.mean_)
        return self.estimate_.details["basis"].T

    def _components(self, pixels: Floats) -> Floats:
        """Orthonormal filters are their own components; only unused bands need the regression."""
        unused = ~self.filters_.any(axis=0)
        return np.where(unused, super()._components(pixels), self.filters_)


class CorrectedMIBS(_Subspace):
    """Whitened principal components, counted by the corrected form of Minka's criterion.

    The model is probabilistic PCA. A centred, whitened pixel is::

        y = W x + e,    x ~ N(0, I_k),    e ~ N(0, v I)

    The dimension ``k`` maximises a Laplace approximation of the evidence [2]_, in which the prior
    on the variances is kept in full [1]_. It is at its best with few pixels and white noise. In a
    large real image it takes any departure from white noise for signal.

    Parameters
    ----------
    noise : str, path or array_like, default "auto"
        The noise model, as in `hsisub.analyze`, except ``"spatial"``.
    alpha : float, default 0.01
        The sharpness of the prior on the variances; small is diffuse.

    Attributes
    ----------
    estimate_ : hsisub.Estimate
        The dimension, with the log evidence as ``scores``, its ``posterior``, and ``saturated``,
        which says that noise was counted.
    n_components_ : int
        The dimension.
    components_, filters_ : ndarray of shape (n_components, n_bands)
        ``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``.
    mean_, noise_std_ : ndarray of shape (n_bands,)
        Each band's mean and noise standard deviation.
    n_features_in_ : int
        The number of bands.

    See Also
    --------
    OVPCA : The same components, with bounds on each.
    BNPPCA : A dimension that holds up in large real images.

    References
    ----------
    .. [1] H. Kazianka and J. Pilz, "A corrected criterion for selecting the optimum number of
       principal components", Austrian Journal of Statistics 38(3), 135-150, 2009.
    .. [2] T. P. Minka, "Automatic choice of dimensionality for PCA", Advances in Neural
       Information Processing Systems 13, 598-604, 2001.

    Examples
    --------
    Four materials span three components around their mean.

    >>> import hsisub
    >>> pixels = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60).cube.reshape(-1, 60)
    >>> model = CorrectedMIBS().fit(pixels)
    >>> model.n_components_, model.estimate_.n_endmembers
    (3, 4)
    """

    def __init__(self, *, noise: Any = "auto", alpha: float = 0.01) -> None:
        self.noise = noise
        self.alpha = alpha

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        self._run("cmibs", problem, alpha=self.alpha)
        return self._leading_filters(problem)


class OVPCA(_Subspace):
    """Whitened principal components, counted by orthogonal variational PCA.

    The centred, whitened data are::

        Y = A diag(s) X' + E

    with ``r`` orthonormal components ``A``, orthonormal scores ``X`` and white noise ``E``. At each
    rank ``r``, variational Bayes gives ``A`` and ``X`` von Mises-Fisher posteriors and ``s`` a
    truncated normal one. The bounds on the evidence give a posterior over the rank, and its mode
    is kept [1]_.

    Parameters
    ----------
    noise : str, path or array_like, default "auto"
        The noise model, as in `hsisub.analyze`, except ``"spatial"``.

    Attributes
    ----------
    estimate_ : hsisub.Estimate
        The rank and its ``posterior``. ``details`` has ``singular_values``, the
        ``component_cosines`` between the true and the fitted components, and bounds on both.
    n_components_ : int
        The most probable rank.
    components_, filters_ : ndarray of shape (n_components, n_bands)
        ``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``.
    mean_, noise_std_ : ndarray of shape (n_bands,)
        Each band's mean and noise standard deviation.
    n_features_in_ : int
        The number of bands.

    See Also
    --------
    CorrectedMIBS : The same components, counted by a Laplace approximation.

    References
    ----------
    .. [1] V. Smidl and A. Quinn, "On Bayesian principal component analysis", Computational
       Statistics & Data Analysis, 2007. Our equation numbers are those of its 2005 version.

    Examples
    --------
    >>> import hsisub
    >>> pixels = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60).cube.reshape(-1, 60)
    >>> model = OVPCA().fit(pixels)
    >>> model.n_components_, model.estimate_.details["component_cosines"].round(2)
    (3, array([1., 1., 1.]))
    """

    def __init__(self, *, noise: Any = "auto") -> None:
        self.noise = noise

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        self._run("ovpca", problem)
        return self._leading_filters(problem)


class BNPPCA(_Subspace):
    """The signal subspace of Bayesian nonparametric PCA, on the axes nearest to its components.

    Each centred, whitened pixel uses only the components that it needs [1]_::

        y = sum_k z_k x_k p_k + e

    The directions ``p_k`` are orthonormal, the coefficients ``x_k`` and the noise ``e`` are
    Gaussian, and the switches ``z_k`` follow an Indian buffet process, which leaves the number of
    components open. A Markov chain samples them all.

    It is the subspace of ``Analysis.transform(basis="bnp-pca")``. The axes within it are drawn by
    the chain, so they vary with the seed.

    Parameters
    ----------
    noise : str, path or array_like, default "auto"
        The noise model, as in `hsisub.analyze`, except ``"spatial"``.
    n_sweeps, burn_in : int, optional
        Sweeps that each chain keeps, and discards first. By default it stops on convergence.
    n_chains : int
        Independent chains from the same start.
    sample_size : int or "all"
        Random pixels that the chain runs on, besides the rare ones.
    variant : {"default", "free-alpha", "published"}
        Whether the expected number of components is fixed, learnt, or learnt under the likelihood
        that the paper prints.
    free_noise : bool, optional
        Whether the noise variance is unknown. By default only with ``noise="none"``.
    max_rare, max_sparse, max_components : int
        Limits on the rare pixels listed, sparse components described, and components in the chain.
    random_state : int, numpy.random.RandomState or None
        Seeds the sample and the chains.

    Attributes
    ----------
    estimate_ : hsisub.Estimate
        The dimension's posterior, and in ``details`` the components and the rare pixels.
    n_components_ : int
        The most probable dimension.
    components_, filters_ : ndarray of shape (n_components, n_bands)
        ``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``.
    mean_, noise_std_ : ndarray of shape (n_bands,)
        Each band's mean and noise standard deviation.
    n_features_in_ : int
        The number of bands.

    See Also
    --------
    hsisub.Analysis.usage : Maps of which pixels use which component.
    hsisub.cluster_pixels : The same model with classes.

    References
    ----------
    .. [1] C. Elvira, P. Chainais and N. Dobigeon, "Bayesian nonparametric Principal Component
       Analysis", 2017. https://arxiv.org/abs/1709.05667

    Examples
    --------
    >>> import hsisub
    >>> pixels = hsisub.simulate_scene(4, shape=(40, 40), n_bands=60).cube.reshape(-1, 60)
    >>> BNPPCA(n_sweeps=30).fit_transform(pixels).shape
    (1600, 3)
    """

    def __init__(
        self,
        *,
        noise: Any = "auto",
        n_sweeps: int | None = None,
        burn_in: int | None = None,
        n_chains: int = 1,
        sample_size: int | str = SAMPLE_PIXELS,
        variant: str = "default",
        free_noise: bool | None = None,
        max_rare: int = MAX_LISTED,
        max_sparse: int = MAX_SPARSE,
        max_components: int = MAX_COMPONENTS,
        random_state: Any = 0,
    ) -> None:
        self.noise = noise
        self.n_sweeps = n_sweeps
        self.burn_in = burn_in
        self.n_chains = n_chains
        self.sample_size = sample_size
        self.variant = variant
        self.free_noise = free_noise
        self.max_rare = max_rare
        self.max_sparse = max_sparse
        self.max_components = max_components
        self.random_state = random_state

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        options = self.get_params()
        del options["noise"]
        seed = int(check_random_state(options.pop("random_state")).randint(2**31))
        pixels = replace(cast(ArrayPixels, problem.pixels), seed=seed)
        self._run("bnp-pca", replace(problem, pixels=pixels, seed=seed), **options)
        return self.estimate_.details["basis"].T @ problem.noise.whitener


class GSPPCA(ClassNamePrefixFeaturesOutMixin, _Linear):
    """Principal components of the bands that globally sparse probabilistic PCA selects.

    With each band divided by its noise standard deviation, a centred pixel is::

        y = diag(v) W x + e

    where ``v`` is 1 for a selected band and 0 for one that holds only noise. Variational EM ranks
    the bands, and the exact evidence says how many to keep [1]_. Redundant bands stay, so a real
    scene keeps most.

    Parameters
    ----------
    n_components : int, optional
        The length of ``x``; by default the recommended dimension.
    noise : str, path or array_like, default "auto"
        The noise model, as in `hsisub.analyze`, except ``"spatial"``.

    Attributes
    ----------
    support_ : ndarray of bool, shape (n_bands,)
        True for the selected bands.
    evidence_ : ndarray
        The log evidence, indexed by the number of bands kept.
    n_components_ : int
        The number of components.
    components_, filters_ : ndarray of shape (n_components, n_bands)
        ``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``.
    mean_, noise_std_ : ndarray of shape (n_bands,)
        Each band's mean and noise standard deviation.
    n_features_in_ : int
        The number of bands.

    See Also
    --------
    hsisub.select_bands : The same for a file, or a set number of bands.

    References
    ----------
    .. [1] C. Bouveyron, P. Latouche and P.-A. Mattei, "Bayesian variable selection for globally
       sparse probabilistic PCA", Electronic Journal of Statistics, 2018.
       https://doi.org/10.1214/18-EJS1450

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> pixels = rng.normal(size=(2000, 12))
    >>> pixels[:, [1, 4, 6, 9]] += rng.normal(size=(2000, 1)) * [5, -4, 6, 5]
    >>> np.flatnonzero(GSPPCA(1, noise="none").fit(pixels).support_)
    array([1, 4, 6, 9])
    """

    def __init__(self, n_components: int | None = None, *, noise: Any = "auto") -> None:
        self.n_components = n_components
        self.noise = noise

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        count = self.n_components
        if count is None:
            max_count = min(len(used), problem.moments.n_pixels - 1) - 1
            count = max(min(signal_dimension(problem), max_count), 1)
        chosen = gsppca.select(problem, dimension=count)
        self.evidence_ = chosen.evidence
        self.support_ = np.isin(np.arange(len(self.mean_)), used[chosen.bands])
        std = problem.noise.std[chosen.bands]
        covariance = problem.moments.select(chosen.bands).covariance / np.outer(std, std)
        filters = np.zeros((count, len(used)))
        strongest_first = np.linalg.eigh(covariance).eigenvectors[:, ::-1]
        filters[:, chosen.bands] = strongest_first[:, :count].T / std
        return filters


class NoiseWhitener(OneToOneFeatureMixin, _Linear):
    """Centre the pixels and make their noise white with variance 1.

    For noise of covariance ``C``, a pixel ``y`` becomes::

        W (y - mean),    where W C W' = I and W is lower triangular

    PCA of the result is the minimum noise fraction transform [1]_. A constant or linearly
    dependent band has no noise of its own, and comes out as zero.

    Parameters
    ----------
    noise : str, path or array_like, default "auto"
        The noise model, as in `hsisub.analyze`, except ``"spatial"``.

    Attributes
    ----------
    noise_ : hsisub.preprocessing.Noise
        The model, on the bands that have noise of their own.
    n_components_ : int
        The number of bands, since none is removed.
    components_, filters_ : ndarray of shape (n_components, n_bands)
        ``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``.
    mean_, noise_std_ : ndarray of shape (n_bands,)
        Each band's mean and noise standard deviation.
    n_features_in_ : int
        The number of bands.

    See Also
    --------
    hsisub.preprocessing.whiten : Whiten a lazy cube.

    References
    ----------
    .. [1] A. A. Green, M. Berman, P. Switzer and M. D. Craig, "A transformation for ordering
       multispectral data in terms of image quality with implications for noise removal", IEEE
       Transactions on Geoscience and Remote Sensing 26(1), 1988. https://doi.org/10.1109/36.3001

    Examples
    --------
    >>> pixels = np.random.default_rng(0).normal(scale=[1, 2, 3, 4], size=(10_000, 4))
    >>> NoiseWhitener(noise="regression").fit_transform(pixels).std(axis=0).round(1)
    array([1., 1., 1., 1.])
    """

    def __init__(self, *, noise: Any = "auto") -> None:
        self.noise = noise

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        self.noise_ = problem.noise
        self._used = used
        filters = np.zeros((len(self.mean_), len(used)))
        filters[used] = problem.noise.whitener
        return filters

    def _components(self, pixels: Floats) -> Floats:
        components = super()._components(pixels)
        components[np.ix_(self._used, self._used)] = self.noise_.unwhitener.T
        return components


def _preparation_warnings(problem: Problem) -> list[str]:
    """Name the preparations that mislead a noise model. Scaling and centring do no harm here."""
    assert problem.pixels is not None
    found = recognise(problem.moments, problem.noise, problem.pixels.sample(TESTED_PIXELS)[1])
    return [each.warning for each in found if each.upsets_noise]


def _problem_on_usable_bands(pixels: Floats, noise: Any) -> tuple[Problem, np.ndarray]:
    """Return the problem on the bands that have noise of their own, and their indices."""
    used = np.flatnonzero(np.ptp(pixels, axis=0) > 0)
    if len(used) < 2:
        raise ValueError(f"Only {len(used)} of the bands vary; at least 2 must. Pass more bands.")
    problem = Problem.of(pixels[:, used])
    dependent = dependent_bands(problem.moments)
    if len(dependent):
        used = np.delete(used, dependent)
        problem = Problem.of(pixels[:, used])
    bands = Bands(np.arange(pixels.shape[1])).keep(used, "unusable")
    return replace(problem, noise=moments_noise(problem.moments, noise, bands)), used
