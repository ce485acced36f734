"""scikit-learn transformers for ``(pixel, band)`` arrays in memory.

They are thin wrappers of the methods. Unlike `hsisub.analyze` they drop nothing, so the pixels
must be finite; a constant band is ignored.
"""

from __future__ import annotations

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
from hsisub.evaluation.recommendation import recommend
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.dependence import dependent_bands
from hsisub.preprocessing.noise.models import moments_noise
from hsisub.preprocessing.passes.engine import one_blas_thread
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS
from hsisub.subspace import methods
from hsisub.subspace.bands import gsppca
from hsisub.subspace.base import ArrayPixels, Problem
from hsisub.subspace.bnp.options import MOST_COMPONENTS, MOST_SPARSE
from hsisub.subspace.rare.screening import MOST_LISTED

__all__ = ["BNPPCA", "GSPPCA", "OVPCA", "CorrectedMIBS", "HySime", "NoiseWhitener"]


class _Linear(TransformerMixin, BaseEstimator):
    """``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``."""

    noise: Any

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Fit to ``(pixel, band)`` values; `y` is ignored. A doubtful fit gives a warning."""
        pixels = validate_data(
            self, X, dtype=np.float64, ensure_min_samples=3, ensure_min_features=2
        )
        self.mean_ = pixels.mean(axis=0)
        with one_blas_thread():
            problem, used = _pose(pixels, getattr(self, "noise", "regression"))
            self.noise_std_ = np.zeros(len(self.mean_))
            self.noise_std_[used] = problem.noise.std
            filters = self._filters(problem, used)
        self.n_components_ = len(filters)
        self.filters_ = np.zeros((len(filters), len(self.mean_)))
        self.filters_[:, used] = filters
        self.components_ = self._components(pixels)
        doubts = self.estimate_.warnings if isinstance(self, _Subspace) else ()
        for message in (*problem.noise.warnings, *doubts):
            warnings.warn(message, UserWarning, stacklevel=2)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Return the ``(pixel, component)`` scores."""
        check_is_fitted(self)
        return (
            validate_data(self, X, dtype=np.float64, reset=False) - self.mean_
        ) @ self.filters_.T

    def inverse_transform(self, X: ArrayLike) -> Floats:
        """Return the ``(pixel, band)`` spectra that scores stand for."""
        check_is_fitted(self)
        return check_array(X, ensure_min_features=0) @ self.components_ + self.mean_

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        raise NotImplementedError

    def _components(self, pixels: Floats) -> Floats:
        """Regress every band on the scores, which also restores the bands that were set aside."""
        centred = pixels - self.mean_
        return np.linalg.lstsq(centred @ self.filters_.T, centred)[0]


class _Subspace(ClassNamePrefixFeaturesOutMixin, _Linear):
    """A method's subspace. Its whole answer is `estimate_`."""

    def _run(self, name: str, problem: Problem, **options: Any) -> None:
        self.estimate_ = methods.run(name, problem, recommend(problem).dimension, **options)

    def _leading(self, problem: Problem) -> Floats:
        count = self.estimate_.dimension
        return problem.spectrum.eigenvectors[:, :count].T @ problem.noise.whitener


class HySime(_Subspace):
    """HySime's subspace, which holds the mean too: `n_components_` counts endmembers.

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
        unused = ~self.filters_.any(axis=0)
        return np.where(unused, super()._components(pixels), self.filters_)


class CorrectedMIBS(_Subspace):
    """Whitened principal components, as many as corrected MIBS with prior `alpha` chooses.

    `noise` is as in `hsisub.analyze`, except ``"spatial"``, here and in the other classes.
    """

    def __init__(self, *, noise: Any = "auto", alpha: float = 0.01) -> None:
        self.noise = noise
        self.alpha = alpha

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        self._run("cmibs", problem, alpha=self.alpha)
        return self._leading(problem)


class OVPCA(_Subspace):
    """Whitened principal components, as many as the mode of OVPCA's rank posterior."""

    def __init__(self, *, noise: Any = "auto") -> None:
        self.noise = noise

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        self._run("ovpca", problem)
        return self._leading(problem)


class BNPPCA(_Subspace):
    """The signal subspace of Bayesian nonparametric PCA, on the axes nearest to its components.

    It is the subspace of ``Analysis.transform(basis="bnp-pca")``. The axes within it are drawn by a
    chain, so they vary with the seed.

    Parameters
    ----------
    noise : str or array_like
        As in `hsisub.analyze`, except ``"spatial"``.
    n_sweeps, burn_in : int, optional
        Sweeps that each chain keeps, and discards first. By default it stops once settled.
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
        The most rare pixels to list, sparse components to describe, and components in the chain.
    random_state : int, numpy.random.RandomState or None
        Seeds the sample and the chains.

    Attributes
    ----------
    estimate_ : hsisub.Estimate
        The dimension's posterior, and in ``details`` the components and the rare pixels.
    n_components_ : int
        The most probable dimension.
    components_, filters_ : ndarray of shape (n_components_, n_features_in_)
        ``scores = (X - mean_) @ filters_.T`` and ``X = mean_ + scores @ components_``.
    mean_, noise_std_ : ndarray of shape (n_features_in_,)
        Each band's mean and noise deviation.

    References
    ----------
    .. [1] C. Elvira, P. Chainais and N. Dobigeon, "Bayesian nonparametric Principal Component
       Analysis", 2017. arXiv:1709.05667.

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
        max_rare: int = MOST_LISTED,
        max_sparse: int = MOST_SPARSE,
        max_components: int = MOST_COMPONENTS,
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

    `n_components` is by default the recommended dimension. After fitting, `support_` flags the
    selected bands and `evidence_` is the log evidence by their number.
    """

    def __init__(self, n_components: int | None = None, *, noise: Any = "auto") -> None:
        self.n_components = n_components
        self.noise = noise

    def _filters(self, problem: Problem, used: np.ndarray) -> Floats:
        count = self.n_components
        if count is None:
            most = min(len(used), problem.moments.n_pixels - 1) - 1
            count = max(min(recommend(problem).dimension, most), 1)
        chosen = gsppca.select(problem, dimension=count)
        self.evidence_ = chosen.evidence
        self.support_ = np.isin(np.arange(len(self.mean_)), used[chosen.bands])
        std = problem.noise.std[chosen.bands]
        covariance = problem.moments.select(chosen.bands).covariance / np.outer(std, std)
        filters = np.zeros((count, len(used)))
        filters[:, chosen.bands] = np.linalg.eigh(covariance)[1][:, ::-1][:, :count].T / std
        return filters


class NoiseWhitener(OneToOneFeatureMixin, _Linear):
    """Centres the pixels and makes their noise white with variance 1; see `noise_std_`.

    A constant or linearly dependent band has no noise of its own, and comes out as zero.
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


def _pose(pixels: Floats, noise: Any) -> tuple[Problem, np.ndarray]:
    """Return the problem on the bands that have noise of their own, and their indices."""
    used = np.flatnonzero(np.ptp(pixels, axis=0) > 0)
    if len(used) < 2:
        raise ValueError(f"Only {len(used)} of the bands vary; at least 2 must.")
    problem = Problem.of(pixels[:, used])
    if len(dependent := dependent_bands(problem.moments)):
        used = np.delete(used, dependent)
        problem = Problem.of(pixels[:, used])
    bands = Bands(np.arange(pixels.shape[1])).keep(used, "unusable")
    return replace(problem, noise=moments_noise(problem.moments, noise, bands)), used
