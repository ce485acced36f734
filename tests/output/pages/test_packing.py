import base64
import zlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hsisub.output.pages.packing import Pack

VALUES = st.floats(-(2.0**40), 2.0**40, width=32) | st.just(np.nan)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(VALUES, min_size=1, max_size=20), st.floats(1e-3, 10))
def test_a_layer_comes_back_within_half_of_its_stated_step(values, step):
    pack, values = Pack(), np.array(values)
    pack.table(np.ones(3))
    layer = pack.layer(values, step)
    stored = np.frombuffer(zlib.decompress(base64.b64decode(pack.text())), np.uint8)
    planes = stored[layer.offset :].reshape(1 + layer.is_two_bytes, len(values))
    codes = 256 ** np.arange(len(planes)) @ planes
    unpacked = np.where(codes, (codes - 1 + layer.first) * layer.step, np.nan)
    np.testing.assert_allclose(unpacked, values, rtol=1e-12, atol=layer.step * 0.500001)
