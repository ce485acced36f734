"""The prescreen, against the full tests and float64 sums."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import hsisub
from envi_files import write_envi
from hsisub.engine.stored import StoredBlock
from hsisub.kernels.builds import BUILDS
from hsisub.preprocessing.faults.fill import Fill
from hsisub.preprocessing.faults.screen import MAX_THRESHOLD, MIN_THRESHOLD, FaultScreen
from hsisub.preprocessing.faults.stuck import USUAL_FLAGS, stuck_candidates
from hsisub.preprocessing.passes import accumulate
from hsisub.preprocessing.passes.accumulate import Accumulator
from hsisub.preprocessing.passes.prescreen import MIN_COLUMNS, Prescreen
from hsisub.preprocessing.passes.survey import survey
from hsisub.preprocessing.selection import PixelSelection
from hsisub_readers.storage import lazy
from hsisub_readers.storage.decoding import Decoding

pytestmark = [
    pytest.mark.usefixtures("each_build"),
    pytest.mark.parametrize("each_build", BUILDS, indirect=True),
]

LAYOUTS = {
    "bip": np.ascontiguousarray,
    "bil": lambda a: a.transpose(0, 2, 1).copy().transpose(0, 2, 1),
    "bsq": lambda a: a.transpose(2, 0, 1).copy().transpose(1, 2, 0),
    "fortran": np.asfortranarray,
    "strided": lambda a: a.repeat(2, axis=1).repeat(3, axis=2)[:, ::2, ::3],
    "reversed": lambda a: a[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
}
NO_PADDING = Fill(np.empty((0, 40), "f4"), sentinels=True)


@pytest.fixture(scope="module")
def ground():
    """Counts around 3,000 with a noise of about 10, as a (20, 100, 40) image."""
    cube = np.asarray(hsisub.simulate_scene(3, shape=(20, 100), n_bands=40, snr_db=50).cube)
    return np.round(3000 * cube / cube.mean()).astype("f4")


@pytest.fixture(scope="module")
def screen(ground):
    return FaultScreen.learn(ground.reshape(-1, 40))


def passed_in(image, *, fill=NO_PADDING, screen=None, scaling=None):
    centre = np.full(40, 3000, "f4")
    accumulator = Accumulator(centre, np.array([3]), np.zeros((1, 40), "f4"))
    block = StoredBlock(image, np.arange(40), scaling or Decoding())
    everything = np.ones(image.shape[0] * image.shape[1], bool)
    return Prescreen(accumulator, fill, screen)(block, everything).has_passed


@given(
    st.tuples(st.integers(1, 4), st.integers(MIN_COLUMNS, 210), st.integers(24, 70)),
    st.sampled_from(list(LAYOUTS)),
    st.sampled_from(["i2", "u2", "f4"]),
    st.sampled_from([(), ("gain",), ("divisor",), ("gain", "divisor", "offset")]),
    st.integers(0, 2**32),
)
def test_the_sums_are_those_of_the_decoded_pixels(shape, layout, dtype, terms, seed):
    rng, level = np.random.default_rng(seed), {"i2": -2000, "u2": 40_000, "f4": 5}[dtype]
    numbers = rng.normal(level, 100, shape).astype(dtype)
    scaling = {name: rng.uniform(0.8, 1.2, shape[2]) for name in terms}
    bands = np.sort(rng.permutation(shape[2])[: shape[2] - 5])
    values = numbers * scaling.get("gain", 1.0) / scaling.get("divisor", 1.0)
    values = (values + scaling.get("offset", 0.0))[..., bands].reshape(-1, len(bands))
    centre, pivots = values[0].astype("f4"), rng.permutation(len(bands))[:4]
    slopes = rng.normal(scale=0.3, size=(4, len(bands))).astype("f4")
    is_selected = rng.random(len(values)) < 0.8

    block = StoredBlock(LAYOUTS[layout](numbers), bands, Decoding(**scaling))
    fill = Fill(np.empty((0, len(bands))), sentinels=True)
    prescreened = Prescreen(Accumulator(centre, pivots, slopes), fill, None)(block, is_selected)

    assert (
        prescreened.has_passed.sum() >= is_selected.sum() - 2
    )  # three bands may be equal by chance
    assert not prescreened.has_passed[~is_selected].any()
    centred = values[prescreened.has_passed] - centre
    left = centred - centred[:, pivots] @ slopes
    products = np.tril(left.T @ left)
    np.testing.assert_allclose(np.tril(prescreened.sums[:-1]), products, atol=2e-4 * products.max())
    np.testing.assert_allclose(prescreened.sums[-1], left.sum(axis=0), atol=0.02 * len(values))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_are_summed_without_their_wild_pixels(ground, screen, layout):
    image, centre = ground.copy(), ground[0, 0]
    image[3, 97, 5], image[4, 0, 39], image[7, 50, 0] = np.nan, 3e38, 9000
    prescreen = Prescreen(Accumulator(centre, np.array([3]), centre[None] * 0), NO_PADDING, screen)
    prescreened = prescreen(StoredBlock(LAYOUTS[layout](image), np.arange(40)), np.ones(2000, bool))
    assert np.flatnonzero(~prescreened.has_passed).tolist() == [397, 400, 750]
    expected = np.sum(image - centre, axis=0, where=prescreened.has_passed.reshape(20, 100, 1))
    np.testing.assert_allclose(prescreened.centred_columns, expected, atol=0.1)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -9999, -32768, -3e38, 3e38])
@pytest.mark.parametrize("place", [(0, 0, 0), (19, 99, 39), (5, 96, 20)])
def test_a_missing_value_never_passes(ground, value, place):
    image = ground.copy()
    image[place] = value
    assert np.flatnonzero(~passed_in(image)).tolist() == [100 * place[0] + place[1]]


def test_flat_pixels_and_paddings_never_pass(ground):
    image = ground.copy()
    image[0, 1], image[0, 2], image[0, 3] = 7, ground[9, 9] + 0.5, ground[8, 8] + 0.25
    fill = Fill(image[0, 2:4].copy(), sentinels=True)
    assert np.flatnonzero(~passed_in(image, fill=fill)).tolist() == [1, 2, 3]


def test_a_scaled_value_at_its_ceiling_never_passes(ground, screen):
    """The ceiling is a value as NumPy decodes it, so the kernel must round in the same way."""
    rng = np.random.default_rng(0)
    for _ in range(10):
        scaling = Decoding(gain=rng.uniform(0.9999, 1, 40), offset=rng.uniform(-1, 1, 40))
        values = scaling.apply(ground).reshape(-1, 40)
        ceilings = values.max(axis=0)
        has_passed = passed_in(ground, screen=replace(screen, ceilings=ceilings), scaling=scaling)
        np.testing.assert_array_equal(has_passed, (values < ceilings).all(axis=1))


@pytest.mark.parametrize("threshold", [MIN_THRESHOLD, 30, MAX_THRESHOLD])
def test_passed_pixels_are_those_that_the_screen_would_not_test(ground, screen, threshold):
    rng, pixels = np.random.default_rng(0), ground.reshape(-1, 40).copy()
    rows, bands = np.arange(len(pixels)), rng.integers(38, size=len(pixels))
    pixels[rows, bands] += np.round(rng.uniform(0, 80, len(rows)) * screen.predictor.scale[bands])
    for row in rows[::5]:
        pixels[row, bands[row] : bands[row] + rng.integers(2, 4)] = pixels[row, bands[row]]
    screen = replace(screen, threshold=threshold)

    has_passed = passed_in(pixels.reshape(ground.shape), screen=screen)

    scores = screen.predictor.outlier_scores(pixels.astype(float))
    limits = np.where(stuck_candidates(pixels).any(axis=1), MIN_THRESHOLD, threshold)
    is_decisive = abs(scores - limits) > 0.01
    np.testing.assert_array_equal(has_passed[is_decisive], (scores <= limits)[is_decisive])
    assert 100 < has_passed.sum() < 1900
    found = screen.classify(pixels[has_passed])
    assert not found.kinds.any() and not found.is_kept_outlier.any()


@pytest.mark.parametrize("flag", [flag for flag in USUAL_FLAGS if flag > -9999])
def test_a_raised_threshold_does_not_pass_a_flag(ground, screen, flag):
    image = ground.copy()
    image[0, 0, 17], image[0, 1, 17] = flag, flag + 0.5
    lenient = replace(screen, threshold=1e9)
    assert screen.predictor.outlier_scores(image[0, :2]).min() > MIN_THRESHOLD
    assert np.flatnonzero(~passed_in(image, screen=lenient)).tolist() == [0]


@pytest.mark.parametrize("interleave", ["bip", "bil", "bsq"])
@pytest.mark.parametrize(
    "chosen", [{}, {"mask": np.arange(7000).reshape(100, 70) % 11 > 0}, {"max_pixels": 5000}]
)
def test_a_faulty_file_gives_the_survey_of_the_full_tests(
    tmp_path, monkeypatch, interleave, chosen
):
    cube = np.asarray(hsisub.simulate_scene(3, shape=(100, 70), n_bands=40, snr_db=50).cube)
    cube = np.round(3000 * cube / cube.mean()).astype("i2")
    cube[..., 30] = np.minimum(cube[..., 30], np.quantile(cube[..., 30], 0.98))
    cube[5, 9, 3], cube[:, 41, 12], cube[60, :45, 20], cube[::9, :4] = 20_000, 0, 32767, -9999
    cube[80:, 30:] = -9999
    path = write_envi(tmp_path / "cube.img", cube, dtype="int16", interleave=interleave)
    with path.with_suffix(".hdr").open("a") as header:
        header.write(f"\ndata gain values = {{{', '.join(map(str, np.linspace(1, 2, 40)))}}}\n")
    monkeypatch.setattr(lazy, "CHUNK_BYTES", 2**17)
    opened = hsisub.open_cube(path)
    options = {"selection": PixelSelection.of(opened, **chosen), "screen": True}
    long = survey(opened, with_patches=True, **options)

    monkeypatch.setattr(accumulate, "MIN_FLOAT32_VALUES", 0)
    short = survey(opened, with_patches=True, **options)

    assert not np.array_equal(short.moments.scatter, long.moments.scatter)
    assert {"clipped", "dead_element", "broken_line"} <= short.pixels.faults.counts.keys()
    assert (short.warnings, short.n_pixels) == (long.warnings, long.n_pixels)
    np.testing.assert_array_equal(short.pixels.faults.indices, long.pixels.faults.indices)
    np.testing.assert_array_equal(short.patches.values, long.patches.values)
    np.testing.assert_array_equal(short.pixels.drawn.values, long.pixels.drawn.values)
    np.testing.assert_array_equal(short.columns.counts, long.columns.counts)
    np.testing.assert_allclose(short.columns.sums, long.columns.sums, rtol=1e-5, atol=0.5)
    ratios = linalg.eigvalsh(short.moments.scatter, long.moments.scatter)
    np.testing.assert_allclose(ratios, 1, atol=1e-4)
