import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsisub.subspace import bessel


@pytest.mark.parametrize(
    ("dimension", "concentration", "cosine", "divergence"),
    [
        (10, 5, 0.422450151015, 0.968505955118),
        (200, 1000, 0.905393286656, 170.776924319),
        (1e8, 1e8, 0.618033990278, 24060591.3269),
    ],
)
def test_golden_von_mises_fisher(dimension, concentration, cosine, divergence):
    assert_allclose(bessel.mean_cosine(dimension, concentration)[0], cosine, rtol=1e-10)
    assert_allclose(bessel.divergence_from_uniform(dimension, concentration), divergence, 1e-10)


@pytest.mark.parametrize("dimension", [2, 3, 10, 101, 102, 425])
@pytest.mark.parametrize("concentration", [1e-3, 1, 30, 99, 101, 6e3, 1e6, 1e12])
def test_von_mises_fisher_against_long_arithmetic(dimension, concentration):
    with mpmath.workdps(60):
        half, argument = mpmath.mpf(dimension) / 2, mpmath.mpf(concentration)
        normaliser = mpmath.hyp0f1(half, argument**2 / 4)
        cosine = argument / dimension * mpmath.hyp0f1(half + 1, argument**2 / 4) / normaliser
        cosines = [float(cosine), float(1 - cosine)]
        divergence = float(argument * cosine - mpmath.log(normaliser))
        variance = float(1 - cosine**2 - (dimension - 1) * cosine / argument)
    arguments = dimension, concentration
    assert_allclose(np.ravel(bessel.mean_cosine(*arguments)), cosines, rtol=1e-9)
    assert_allclose(bessel.divergence_from_uniform(*arguments), divergence, rtol=1e-9, atol=1e-9)
    assert_allclose(bessel.cosine_variance(*arguments), variance, rtol=1e-5)


@pytest.mark.parametrize("dimension", [2, 50, 500])
def test_no_concentration_is_the_uniform_distribution(dimension):
    assert_allclose(np.ravel(bessel.mean_cosine(dimension, 0)), [0, 1])
    assert_allclose(bessel.divergence_from_uniform(dimension, 0), 0, atol=1e-10)
    assert_allclose(bessel.cosine_variance(dimension, 0), 1 / dimension)


@pytest.mark.parametrize("order", [-20.5, -0.5, 0, 0.5, 19.5, 20.5, 210.5])
@pytest.mark.parametrize("argument", [1e-8, 0.1, 5, 99, 101, 1e5])
def test_k_against_long_arithmetic(order, argument):
    with mpmath.workdps(30):
        value = mpmath.besselk(order, argument)
        logarithm = float(mpmath.log(value) + order * mpmath.log(argument))
        decay = float(argument * mpmath.besselk(order - 1, argument) / value)
    found = bessel.log_power_k(order, argument)
    assert_allclose(found[0], logarithm, rtol=1e-12, atol=1e-8)
    assert_allclose(found[1], decay, rtol=2e-7)
