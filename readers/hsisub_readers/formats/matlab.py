"""MATLAB files of the benchmark collections: a cube, or a matrix of bands and pixels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsisub_readers.cube.bands import MAX_BANDS, BandMetadata, describe_bands
from hsisub_readers.cube.cf_conventions import FLAG_NAMES, FWHM_NAMES, WAVELENGTH_NAMES
from hsisub_readers.cube.decoding import Array
from hsisub_readers.cube.pick_variable import TRUTH_LETTERS, choose_cube, holds_shares, is_companion
from hsisub_readers.cube.scene import PixelOrder, ReadOptions, StoredScene
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.formats.mat_arrays import MatArray, list_arrays
from hsisub_readers.storage.lazy import Axes, Shape, Store, Window

Arrays = dict[str, MatArray]

#: Names of the height and width, and the pixel order of the collections that use them.
_SIZE_NAMES: tuple[tuple[str, str, PixelOrder], ...] = (
    ("nrow", "ncol", "column"),
    ("h", "w", "row"),  # HySUPP, which is written in Python
    ("lines", "columns", "column"),
    ("nrows", "ncols", "column"),
    ("rows", "cols", "column"),
    ("nl", "nc", "column"),
)
_KEPT_CHANNELS = ("slectbands", "slctbnds", "selectbands", "bands")
_MATRIX_NAME = re.compile(r"(?<![a-z])(y+|x|v|data|pixels|spectra|hsi)(?![a-z.])", re.I)
#: Arrays named in an error message, which must stay one line.
_MAX_LISTED = 6


@dataclass(frozen=True)
class FoldedStore:
    """A list of pixels, seen as the image that was unfolded to make it."""

    pixels: Store
    n_lines: int
    n_samples: int
    order: PixelOrder

    @property
    def shape(self) -> Shape:
        return self.n_lines, self.n_samples, self.pixels.shape[2]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    @property
    def tile(self) -> Shape:
        return (1, self.n_samples, 1) if self.order == "row" else (self.n_lines, 1, 1)

    def read(self, window: Window) -> Array:
        rows, columns, bands = window
        by_row = self.order == "row"
        runs, within = (rows, columns) if by_row else (columns, rows)
        length = self.n_samples if by_row else self.n_lines
        span = slice(runs.start * length, runs.stop * length)
        pixels = self.pixels.read((span, slice(0, 1), bands))
        block = pixels.reshape(runs.stop - runs.start, length, -1)[:, within]
        return block if by_row else block.transpose(1, 0, 2)


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read the one array that is an image, passing over truth, labels and previews."""
    arrays = list_arrays(path)
    stores = find_cubes(arrays, options)
    others = ", ".join(
        f"{name} {array.sizes}" for name, array in list(arrays.items())[:_MAX_LISTED]
    )
    counts = {name: store.shape[2] for name, store in stores.items()}
    name = choose_cube(counts, options.variable, others=others)
    store = stores[name]
    pixel_list = len(arrays[name].sizes) == 2 and not isinstance(store, FoldedStore)
    if pixel_list:
        warn(f"there is no image size, so {name} is read as {store.shape[0]} separate pixels")
    bands = _bands(arrays, store.shape[2])
    return StoredScene("MATLAB", store, (path,), bands=bands, variable=name, pixel_list=pixel_list)


def find_cubes(arrays: Arrays, options: ReadOptions) -> dict[str, Store]:
    """Return the arrays that could be the image."""
    lists = [*_vectors(arrays, _KEPT_CHANNELS), *_vectors(arrays, WAVELENGTH_NAMES)]
    n_bands = next((vector.size for vector in lists if vector.size > 1), None)
    image = _image_size(arrays)
    stores: dict[str, Store] = {}
    for name, array in arrays.items():
        sizes = array.sizes
        asked_for = options.variable in (name, name.rpartition(".")[2])
        is_truth = is_companion(name) or name in TRUTH_LETTERS
        if len(sizes) == 3:
            bands_first = sizes[0] == n_bands != sizes[2]
            last, first = array.store(Axes(0, 1, 2)), array.store(Axes(1, 2, 0))
            if asked_for or not (holds_shares(last) or holds_shares(first)):
                stores[name] = first if bands_first else last
        elif len(sizes) != 2 or min(sizes) == 1 or (is_truth and not asked_for):
            continue
        elif image and image[0] * image[1] in sizes:
            pixel_axis = int(sizes[1] == image[0] * image[1])
            pixels = array.store(Axes(pixel_axis, None, 1 - pixel_axis))
            stores[name] = FoldedStore(pixels, *image[:2], options.pixel_order or image[2])
        elif asked_for or (_MATRIX_NAME.search(name) and max(sizes) > 2 * min(sizes)):
            band_axis = sizes.index(n_bands if n_bands in sizes else min(sizes))
            stores[name] = array.store(Axes(1 - band_axis, None, band_axis))
    if options.pixel_order and not any(isinstance(s, FoldedStore) for s in stores.values()):
        raise FormatProblem("has no matrix of pixels with an image size; leave out 'pixel_order'")
    return stores


def _vectors(arrays: Arrays, names: tuple[str, ...]) -> Iterator[MatArray]:
    """Iterate over the short vectors with one of the names, those outside structs first."""
    found = [
        array
        for name, array in arrays.items()
        if name.rpartition(".")[2].lower() in names and max(array.sizes) == array.size <= MAX_BANDS
    ]
    return iter(sorted(found, key=lambda array: array.name.count(".")))


def _image_size(arrays: Arrays) -> tuple[int, int, PixelOrder] | None:
    for height, width, order in _SIZE_NAMES:
        pair = [next(_vectors(arrays, (name,)), None) for name in (height, width)]
        if all(array and array.size == 1 for array in pair):
            # As Python integers: MATLAB stores 100 as uint8, whose products wrap.
            n_lines, n_samples = (int(array.load().item()) for array in pair if array)
            return n_lines, n_samples, order
    return None


def _bands(arrays: Arrays, n_bands: int) -> BandMetadata:
    kept = next((v for v in _vectors(arrays, _KEPT_CHANNELS) if v.size == n_bands), None)
    channels = kept.load().ravel().astype(int) - 1 if kept else None

    def per_band(names: tuple[str, ...]) -> Array | None:
        vectors = list(_vectors(arrays, names))
        if not vectors:
            return None
        values: Array = next((v for v in vectors if v.size == n_bands), vectors[0]).load().ravel()
        # A list for the whole instrument, beside the numbers of the channels that were kept.
        if (
            len(values) > n_bands
            and channels is not None
            and np.isin(channels, range(len(values))).all()
        ):
            return values[channels]
        return values

    return describe_bands(
        n_bands,
        wavelength=per_band(WAVELENGTH_NAMES),
        fwhm=per_band(FWHM_NAMES),
        good=per_band(FLAG_NAMES),
    )
