"""The correlation of the bands and its inverse, which several steps ask of the same moments."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from hsisub._types import Floats
from hsisub.preprocessing.moments import Moments

T = TypeVar("T")


def remembered(function: Callable[[Moments], T]) -> Callable[[Moments], T]:
    """Keep a small answer that takes a decomposition, for as long as its moments live."""
    answers: WeakKeyDictionary[Moments, T] = WeakKeyDictionary()

    @wraps(function)
    def answer(moments: Moments) -> T:
        if moments not in answers:
            answers[moments] = function(moments)
        return answers[moments]

    return answer


def correlation_of(moments: Moments) -> Floats:
    """Return the correlation matrix of the bands."""
    std = np.sqrt(np.diag(moments.scatter))
    scales = np.outer(std, std)
    return np.divide(moments.scatter, scales, out=scales)


def inverse_of(symmetric: Floats) -> Floats:
    """Invert a regular symmetric matrix; in about half the time if it is positive definite.

    Examples
    --------
    >>> inverse_of(np.array([[2.0, 1.0], [1.0, 1.0]])).round(9)
    array([[ 1., -1.],
           [-1.,  2.]])
    """
    factor, failed = linalg.lapack.dpotrf(symmetric.T, lower=True)
    if failed:
        return np.linalg.inv(symmetric)
    lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, np.diag(lower))
    return inverse
