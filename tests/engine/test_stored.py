import numpy as np
import pytest

from hsisub.engine.stored import StoredBlock
from hsisub_readers.storage.decoding import Decoding
from hsisub_readers.storage.lazy import Undecoded

AXES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}


@pytest.mark.parametrize("layout", AXES)
@pytest.mark.parametrize("dtype", ["i2", "u1", "i4", "f4", "f8"])
@pytest.mark.parametrize("bands", [[0, 1, 2, 3, 4, 5], [1, 2], [0, 2, 3, 5]])
def test_a_block_has_the_readers_values_and_leaves_its_numbers_alone(layout, dtype, bands):
    rng = np.random.default_rng(0)
    image = rng.integers(0, 30, (5, 16, 6)).astype(dtype)
    numbers = image.transpose(AXES[layout]).copy().transpose(np.argsort(AXES[layout]))
    for fills in [(), (7,)]:
        decoding = Decoding(gain=rng.random(6), divisor=3, offset=rng.random(6), fills=fills)
        chunk = Undecoded(numbers.__getitem__, numbers.shape, decoding)
        block = StoredBlock.of(chunk, slice(1, 4), np.array(bands))
        expected = decoding.apply(image)[1:4, :, bands].reshape(48, -1)
        np.testing.assert_array_equal(block.values(), expected, strict=True)
        for pixels in (np.array([47, 0, 17]), np.zeros(0, int)):
            np.testing.assert_array_equal(block.at(pixels), expected[pixels], strict=True)
        np.testing.assert_array_equal(numbers, image)
