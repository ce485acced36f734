"""What every method that works on moments has to survive."""

import numpy as np
import pytest

from hsisub.subspace import criteria, elm, hfc, hysime, ovpca, rmt, variance, vpca
from hsisub.subspace.base import Problem

pytestmark = pytest.mark.filterwarnings("error")

MODEL_BASED = {
    "cmibs": criteria.cmibs,
    "mibs": criteria.mibs,
    "bic": criteria.bic,
    "aic": criteria.aic,
    "mdl": criteria.mdl,
    "ovpca": ovpca.estimate,
    "vpca": vpca.estimate,
}
METHODS = MODEL_BASED | {
    "hysime": hysime.estimate,
    "variance": variance.estimate,
    "hfc": hfc.hfc,
    "nwhfc": hfc.nwhfc,
    "elm": elm.estimate,
    "rmt": rmt.estimate,
}


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


ODD_PIXELS = {
    "fewer pixels than bands": normal(12, 40) + 3,
    "as many pixels as bands": normal(20, 20),
    "one more pixel than bands": normal(21, 20),
    "two pixels": normal(2, 5),
    "three pixels": normal(3, 2),
    "one band": normal(50, 1) + 3,
    "two bands": normal(50, 2) * [10, 1],
    "twin bands": normal(50, 1) * [1, 1],
    "pure noise": normal(500, 20),
    "noise-free": normal(500, 3) @ normal(3, 20) + 5,
    "noise-free float32": (normal(500, 3) @ normal(3, 20) + 5).astype(np.float32),
    "an empty band": normal(500, 6) * [9, 1, 1, 0, 1, 1],
    "repeated pixels": np.tile(normal(4, 10), (30, 1)),
    "constant": np.full((50, 4), 7.0),
    "all zero": np.zeros((50, 4)),
    "a huge offset": normal(500, 10) + 1e9,
    "eigenvalues spanning 1e12": normal(500, 20) * np.geomspace(1e6, 1, 20),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("case", ODD_PIXELS)
def test_answer_is_finite(name, case):
    pixels = ODD_PIXELS[case]
    answer = METHODS[name](Problem.of(pixels))
    assert 0 <= answer.dimension <= min(pixels.shape[1], len(pixels) - 1)
    for value in answer.details.values():
        assert np.isfinite(value).all()
    if answer.scores is not None:
        assert np.isfinite(answer.scores.max())
    if answer.posterior is not None:
        assert answer.posterior.sum() == pytest.approx(1)
        assert answer.posterior.argmax() == answer.dimension


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("shape", [(1000, 25), (20, 60)])
def test_count_is_free_of_units(mixed_pixels, name, shape):
    pixels = mixed_pixels(*shape, 5, noise=0.05)
    counts = {METHODS[name](Problem.of(pixels * unit)).n_endmembers for unit in (1e-30, 1, 1e30)}
    assert len(counts) == 1


@pytest.mark.parametrize("name", MODEL_BASED)
@pytest.mark.parametrize(("shape", "count"), [((500, 30), 2), ((500, 30), 9), ((20, 60), 5)])
def test_noise_free_data_give_their_rank(mixed_pixels, name, shape, count):
    answer = METHODS[name](Problem.of(mixed_pixels(*shape, count, noise=0)))
    assert answer.n_endmembers == count
    assert "noise-free" in answer.warnings[0]


@pytest.mark.parametrize("name", MODEL_BASED)
@pytest.mark.parametrize("n_pixels", [1, 50])
def test_identical_pixels_have_no_dimension(name, n_pixels):
    answer = METHODS[name](Problem.of(np.ones((n_pixels, 4))))
    assert answer.dimension == 0
    assert "all the same" in answer.warnings[0]


@pytest.mark.parametrize("name", [*MODEL_BASED, "rmt"])
def test_weak_component_beside_one_1e12_times_the_noise(name):
    rotation = np.linalg.qr(normal(60, 60))[0]
    pixels = normal(2000, 60) * np.r_[1e6, 1e3, 3, np.ones(57)] @ rotation
    assert METHODS[name](Problem.of(pixels)).dimension == 3


@pytest.mark.parametrize("name", sorted(set(METHODS) - {"variance"}))
def test_pure_noise_has_no_dimension(name):
    assert METHODS[name](Problem.of(normal(3000, 30))).dimension == 0
