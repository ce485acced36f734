"""Noise fitted jointly with a low-rank signal: factor analysis with autoregressive noise.

The covariance is modelled as ``rank`` signal directions plus noise in which each band depends on
its ``order`` predecessors. The whitener is then banded, and is held as *taps*:
``taps[j, lag] = W[j, j - lag]``. Order 0 is independent noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hsisub._types import Floats
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.noise.regression import regression_variances
from hsisub.preprocessing.whitening import noise_edge

FIRST_RANK, LAST_RANK = 40, 160
RESTARTS = 2
REFITS = 4
ORDERS = (1, 4, 8, 16)
#: The orders above this are tried only while they pay well.
USUAL_ORDER = 4
#: Akaike's penalty. With a higher one, the noise of a small scene swallows its weak signal.
PARAMETER_COST = 2.0
#: Least gain a pixel for a signal direction (an eigenvalue of 1.5), and a pixel and band for a
#: higher order. In a large image everything is significant; these keep the fit from growing.
DIRECTION_GAIN = 0.1
ORDER_GAIN = 0.02
#: Resampled noise needs the higher orders and even they fit it imperfectly. A direction must
#: then gain more (an eigenvalue of 2.3), or the misfit would be counted as signal.
RESAMPLED_DIRECTION_GAIN = 0.5


@dataclass(frozen=True, eq=False)
class _Fit:
    taps: Floats
    loadings: Floats
    deviance: float

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    @property
    def order(self) -> int:
        return self.taps.shape[1] - 1


class FactorModel:
    """Fits of one covariance at several orders.

    Each fit starts with too many signal directions and drops them one by one; growing them
    instead lets the noise swallow weak signal. Only the leading eigenvectors are tracked, so a
    refit costs ``O(bands^2 rank)``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.normal(size=(20_000, 3)) @ rng.normal(scale=10, size=(3, 40))
    >>> model = FactorModel(Moments.of(signal + rng.normal(scale=2, size=signal.shape)))
    >>> print((1 / np.diag(model.diagonal())).mean().round(1), model.prefers_correlated())
    2.0 False
    """

    def __init__(self, moments: Moments) -> None:
        self._n_pixels, self._n_bands = moments.n_pixels, moments.n_bands
        self._scale = np.sqrt(regression_variances(moments))
        self._covariance = moments.covariance / np.outer(self._scale, self._scale)
        values, vectors = np.linalg.eigh(self._covariance)
        self._vectors = vectors[:, ::-1]
        self._n_significant = int((values > noise_edge(self._n_pixels, self._n_bands)).sum())
        self._paths: dict[int, list[_Fit]] = {}

    def diagonal(self) -> Floats:
        """Return the whitener of the best independent noise."""
        return self._whitener(self._best(0))

    def correlated(self) -> Floats:
        """Return the whitener of the best band-correlated noise."""
        usual = [order for order in self._orders() if order <= USUAL_ORDER]
        order = min(usual or [1], key=self._least_cost)
        for candidate in self._orders()[len(usual) :] if order == USUAL_ORDER else ():
            if self._least_cost(order) - self._least_cost(candidate) < ORDER_GAIN * self._n_bands:
                break
            order = candidate
        return self._whitener(self._best(order))

    def prefers_correlated(self) -> bool:
        """Say whether correlation between bands lowers the penalised deviance."""
        usual = (order for order in self._orders() if order <= USUAL_ORDER)
        return any(self._least_cost(order) < self._least_cost(0) for order in usual)

    def _orders(self) -> list[int]:
        """Return the orders that leave the signal enough bands to be told from the noise."""
        return [order for order in ORDERS if max(8 * order, 24) <= self._n_bands]

    def _best(self, order: int) -> _Fit:
        return min(self._path(order), key=self._cost)

    def _least_cost(self, order: int) -> float:
        return min(self._cost(fit, least_gain=0) for fit in self._path(order))

    def _cost(self, fit: _Fit, least_gain: float | None = None) -> float:
        if least_gain is None:
            least_gain = DIRECTION_GAIN if fit.order <= USUAL_ORDER else RESAMPLED_DIRECTION_GAIN
        price = PARAMETER_COST / self._n_pixels
        signal = max(price * (self._n_bands - fit.rank / 2), least_gain) * fit.rank
        return fit.deviance + signal + price * self._n_bands * fit.order

    def _path(self, order: int) -> list[_Fit]:
        """Return fits at falling ranks, from as many starts as it takes."""
        if order in self._paths:
            return self._paths[order]
        # Ledermann's bound: beyond it the model has more parameters than the covariance.
        spare = np.sqrt(2 * self._n_bands * (order + 1) + 0.25) - 0.5
        most = min(max(int(self._n_bands - spare), 1), self._n_significant + 2)
        most = min(most, max(self._n_bands // 2, FIRST_RANK), LAST_RANK)
        lower = [known for known in self._paths if USUAL_ORDER <= known < order]
        start = self._paths[max(lower)][-1].taps if lower else np.ones((self._n_bands, 1))
        start = np.pad(start, ((0, 0), (0, order + 1 - start.shape[1])))
        rank = min(FIRST_RANK, most)
        path = self._descend(start, rank)
        while rank < most and min(path, key=self._cost).rank > 0.9 * rank:
            rank = min(2 * rank, most)
            path = self._descend(start, rank)
        # From white noise a smooth, strong part of the noise can stick as a signal direction.
        # The last fit errs the other way, so a descent from there gets past it.
        for _ in range(RESTARTS if order else 0):
            best = min(path, key=self._cost)
            path += self._descend(path[-1].taps, min(best.rank + 2, most))
            if min(path, key=self._cost).rank >= best.rank:
                break
        self._paths[order] = path
        return path

    def _descend(self, taps: Floats, rank: int) -> list[_Fit]:
        loadings = self._vectors[:, :rank]
        path: list[_Fit] = []
        while rank >= 0:
            loadings = loadings[:, :rank]
            for _ in range(REFITS if path else 2 * REFITS):
                fit, taps = self._refit(taps, loadings)
                loadings = fit.loadings
            path.append(fit)
            if self._cost(fit) > min(map(self._cost, path)) + 0.1 * self._n_bands:
                break
            rank -= max(1, rank // 25)
        return path

    def _refit(self, taps: Floats, loadings: Floats) -> tuple[_Fit, Floats]:
        """Find the signal under these taps; return that fit and the taps of what it leaves."""
        order = taps.shape[1] - 1
        basis = np.linalg.qr(_whiten(taps, loadings))[0]
        response = self._covariance @ _whiten(taps, basis, transposed=True)
        values, rotation = np.linalg.eigh(basis.T @ _whiten(taps, response))
        values, rotation = np.maximum(values[::-1], 1e-6), rotation[:, ::-1]
        basis, response = basis @ rotation, response @ rotation

        observed = _diagonals(self._covariance, order)
        total = np.einsum("ja,jab,jb->", taps, _windows(observed), taps)
        kept = np.maximum(values, 1)
        deviance = total - 2 * np.log(taps[:, 0]).sum() + (np.log(kept) + 1 - kept).sum()

        # The noise is the covariance with its signal directions projected out, then given
        # variance 1. This form stays positive definite when `basis` has not converged.
        directions = _unwhiten(taps, basis)
        half = response - directions * (values + values / kept) / 2
        for lag in range(order + 1):
            later, earlier = slice(lag, None), slice(None, self._n_bands - lag)
            observed[later, lag] -= np.einsum("jk,jk->j", half[later], directions[earlier])
            observed[later, lag] -= np.einsum("jk,jk->j", directions[later], half[earlier])
        return _Fit(taps, response / values, float(deviance)), _regress(observed)

    def _whitener(self, fit: _Fit) -> Floats:
        taps, loadings = fit.taps, fit.loadings
        for _ in range(2 * REFITS):
            fit, taps = self._refit(taps, loadings)
            loadings = fit.loadings
        # Maximum likelihood spends degrees of freedom on the mean, the signal and the taps.
        freedom = 1 - (1 + fit.rank + fit.order) / self._n_pixels
        return _whiten(taps, np.diag(np.sqrt(freedom) / self._scale))


def banded_whitener(covariance: Floats, order: int) -> Floats:
    """Return the whitener that regresses each band of pure noise on `order` predecessors."""
    return _whiten(_regress(_diagonals(covariance, order)), np.eye(len(covariance)))


def _whiten(taps: Floats, columns: Floats, *, transposed: bool = False) -> Floats:
    result = taps[:, :1] * columns
    for lag in range(1, taps.shape[1]):
        if transposed:
            result[:-lag] += taps[lag:, lag, None] * columns[lag:]
        else:
            result[lag:] += taps[lag:, lag, None] * columns[:-lag]
    return result


def _unwhiten(taps: Floats, columns: Floats) -> Floats:
    if not columns.size:
        return columns
    # Reversed and transposed, the taps are LAPACK's storage of the upper triangular W'.
    return linalg.lapack.dtbtrs(taps.T[::-1], columns, uplo="U", trans="T")[0]


def _diagonals(matrix: Floats, order: int) -> Floats:
    """Return ``matrix[j, j - lag]`` laid out like taps."""
    diagonals = np.zeros((len(matrix), order + 1))
    for lag in range(order + 1):
        diagonals[lag:, lag] = np.diagonal(matrix, -lag)
    return diagonals


def _windows(diagonals: Floats) -> Floats:
    """Return the covariance of each band and its predecessors, padded with unit variances."""
    n_bands, width = diagonals.shape
    padded = np.vstack([np.tile(np.eye(1, width), (width, 1)), diagonals])
    first, second = np.indices((width, width))
    rows = np.arange(width, n_bands + width)[:, None, None] - np.minimum(first, second)
    return padded[rows, np.abs(first - second)]


def _regress(diagonals: Floats) -> Floats:
    """Return the taps that regress each band on its predecessors."""
    windows = _windows(diagonals)
    precision = np.linalg.solve(windows, np.eye(windows.shape[1], 1))[..., 0]
    return precision / np.sqrt(precision[:, :1])
