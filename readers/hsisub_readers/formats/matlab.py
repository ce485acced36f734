"""MATLAB files of the benchmark collections: a cube, or a matrix of bands and pixels.

A ``.mat`` file says nothing of what its arrays mean, so our own rules go by the collections'
customs. Their thresholds were chosen by judgement. The candidates for the cube are:

- a three-dimensional array. Its bands lie along the axis that is as long as a wavelength list, or
  else along the last, unless the values say otherwise (`band_axis`);
- a matrix with one side of height x width, where scalars such as ``nRow`` and ``nCol`` give those.
  It is *folded* into an image, down the columns as MATLAB does, or along the rows if the height
  is called ``H``;
- a long matrix with a name such as ``Y``, which stays a list of pixels.

Abundance maps are passed over, and `choose_cube` picks among the rest.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hsisub_readers.bands.names import could_be_wavelengths, keys_for, kind_of
from hsisub_readers.bands.sources import find_bands
from hsisub_readers.containers.mat_arrays import MatArray, list_arrays
from hsisub_readers.conventions.axes import axis_of_length, stated_axes, with_band_axis
from hsisub_readers.conventions.band_axis import guess_axes
from hsisub_readers.conventions.pick_variable import (
    TRUTH_LETTERS,
    choose_cube,
    holds_abundances,
    is_companion,
    listing,
)
from hsisub_readers.cube.bands import MAX_BANDS
from hsisub_readers.cube.scene import PixelOrder, ReadOptions, StoredScene
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.storage.decoding import Array
from hsisub_readers.storage.derived import FoldedStore
from hsisub_readers.storage.lazy import Axes, Store

Arrays = dict[str, MatArray]

#: The names of an image's height.
_HEIGHT = re.compile(r"(n|num)?_?(rows?|lines?|lins?)|n[lry]|h|height|ysize", re.I)
#: The names of its width.
_WIDTH = re.compile(r"(n|num)?_?(cols?|columns?|samples?)|n[csx]|w|width|xsize", re.I)
#: The names of a vector of both, and perhaps the number of bands.
_SIZE = re.compile(r"(im|img|image|data)?_?(size|sz|shape|dims?)", re.I)
#: The names of a list of the instrument's channels that the cube has, counted from 1. Its values
#: may show that it holds their wavelengths instead.
_KEPT_CHANNELS = re.compile(r"(slect|slct|select|selected)?_?ba?nds", re.I)
#: The names under which a matrix without an image size is taken for spectra. A name before a dot
#: is a struct's, and does not count: ``data.Y`` matches, but ``data.labels`` does not.
_MATRIX_NAME = re.compile(r"(?<![a-z])(y+|x|v|data|pixels|spectra|hsi)(?![a-z.])", re.I)
#: Such a matrix must also be long: longer side > _MIN_MATRIX_ASPECT * shorter side.
_MIN_MATRIX_ASPECT = 2
#: The other pixel order is taken if _ROUGHNESS_RATIO * its roughness < that of the usual order.
_ROUGHNESS_RATIO = 2
#: Values that load in no noticeable time. Before version 7.3, a look at any loads the whole array.
_QUICK_TO_LOAD = 2**20


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read the one array that is an image, passing over truth, labels and previews."""
    arrays = list_arrays(path)
    stores = find_cubes(arrays, options)
    counts = {name: store.shape[2] for name, store in stores.items()}
    name = choose_cube(counts, options.variable, others=listing(arrays.values()))
    array, store = arrays[name], stores[name]
    pixel_list = (
        len(array.sizes) == 2 and store.shape[1] == 1 and not isinstance(store, FoldedStore)
    )
    if pixel_list and not options.axes:
        warn(
            f"there is no image size, so {name} is read as {store.shape[0]} separate pixels; "
            "for maps, save nRow and nCol beside it"
        )
    elif isinstance(store, FoldedStore) and not options.pixel_order:
        store = _check_pixel_order(store, name)
    elif len(array.sizes) == 3 and not options.axes and _band_axis(arrays, array) is None:
        store = _with_guessed_axes(array)
    array.cache.values = None  # a cube that is only open holds no pixels
    bands = find_bands(store.shape[2], band_lists(arrays, store.shape[2]), "the file")
    return StoredScene("MATLAB", store, (path,), bands=bands, variable=name, pixel_list=pixel_list)


def find_cubes(arrays: Arrays, options: ReadOptions) -> dict[str, Store]:
    """Return the arrays that could be the image."""
    stores: dict[str, Store] = {}
    for name, array in arrays.items():
        asked_for = options.variable in (name, name.rpartition(".")[2])
        if options.axes and len(options.axes) != len(array.sizes) and not asked_for:
            continue
        if len(array.sizes) == 2 and min(array.sizes) > 1:
            store = _matrix(arrays, array, options, asked_for=asked_for)
        elif len(array.sizes) == 3:
            axis = _band_axis(arrays, array)
            usual = with_band_axis(2 if axis is None else axis)
            store = array.store(stated_axes(options.axes, array.sizes) if options.axes else usual)
            if not asked_for and any(
                holds_abundances(array.store(with_band_axis(k))) for k in (2, 0)
            ):
                continue
        else:
            continue
        if store is not None:
            stores[name] = store
    if options.pixel_order and not any(isinstance(s, FoldedStore) for s in stores.values()):
        raise FormatProblem("has no matrix of pixels with an image size; leave out 'pixel_order'")
    if options.axes and not stores and (others := find_cubes(arrays, ReadOptions())):
        stated_axes(
            options.axes, arrays[next(iter(others))].sizes
        )  # raises, and says what is wrong
    return stores


def band_lists(arrays: Arrays, n_bands: int, *, flags: bool = True) -> dict[str, Array]:
    """Return the centres, widths and, with ``flags``, the good-band flags, by their names."""
    kept = next((v for v in _vectors(arrays, _KEPT_CHANNELS.fullmatch) if v.size == n_bands), None)
    labels = kept.load().ravel().astype(np.float64) if kept else np.empty(0)
    known = labels[np.isfinite(labels)]
    are_centres = known.size > 1 and could_be_wavelengths(known, may_count=True)
    channels = known.astype(int) - 1 if kept and not are_centres else None
    lists: dict[str, Array] = {}
    kinds = ("wavelength", "fwhm", "good") if flags else ("wavelength", "fwhm")
    vectors = _vectors(arrays, lambda name: kind_of(name) in kinds)
    for vector in sorted(vectors, key=lambda vector: vector.size != n_bands):
        values = vector.load().ravel()
        # A list for the whole instrument, beside the numbers of the channels that were kept.
        is_longer = channels is not None and len(values) > n_bands
        if is_longer and np.isin(channels, range(len(values))).all():  # type: ignore[arg-type]
            values = values[channels]
        lists.setdefault(vector.name.rpartition(".")[2], values)
    if are_centres and not keys_for("wavelength", lists):
        lists["wavelength"] = labels
    return lists


def _matrix(
    arrays: Arrays, array: MatArray, options: ReadOptions, *, asked_for: bool
) -> Store | None:
    """Return a matrix as an image or a list of pixels, if it is either.

    Unless the user has ``asked_for`` it by ``variable=``, one that is named or valued like truth, a
    mask or abundances is neither.
    """
    name, sizes = array.name, array.sizes
    if (is_companion(name) or name in TRUTH_LETTERS) and not asked_for:
        return None
    stated = stated_axes(options.axes, sizes) if options.axes else None
    if stated and stated.band is None:  # axes="y,x": an image of one band
        return array.store(stated)
    for n_lines, n_samples, order in _image_sizes(arrays):
        n_pixels = n_lines * n_samples
        likelier_axis = 1 if sizes[1] == n_pixels else 0
        # A list's pixels lie along its y.
        pixel_axis = (stated.y or 0) if stated else likelier_axis
        if sizes[pixel_axis] == n_pixels:
            pixels = array.store(Axes(pixel_axis, None, 1 - pixel_axis))
            if holds_abundances(pixels) and not asked_for:
                return None
            return FoldedStore(pixels, n_lines, n_samples, options.pixel_order or order)
    is_long = stated or max(sizes) > _MIN_MATRIX_ASPECT * min(sizes)
    if not (asked_for or (is_long and _MATRIX_NAME.search(name))):
        return None
    band_axis = _band_axis(arrays, array)
    if band_axis is None:
        band_axis = sizes.index(min(sizes))
    return array.store(stated or Axes(1 - band_axis, None, band_axis))


def _vectors(arrays: Arrays, is_wanted: Callable[[str], Any]) -> list[MatArray]:
    """Return the short vectors with wanted names, those outside structs first."""
    found = [
        array
        for name, array in arrays.items()
        if max(array.sizes) == array.size <= MAX_BANDS and is_wanted(name.rpartition(".")[2])
    ]
    return sorted(found, key=lambda array: array.name.count("."))


def _band_axis(arrays: Arrays, array: MatArray) -> int | None:
    """Return the axis that is as long as a list of wavelengths or of kept channels, if any."""
    lists = _vectors(
        arrays, lambda name: _KEPT_CHANNELS.fullmatch(name) or kind_of(name) == "wavelength"
    )
    return axis_of_length(array.sizes, [vector.size for vector in lists if vector.size > 1])


def _image_sizes(arrays: Arrays) -> Iterator[tuple[int, int, PixelOrder]]:
    """Yield each height and width that the file may state, and the pixel order that is usual."""
    heights, widths = (
        [array for array in _vectors(arrays, names.fullmatch) if array.size == 1]
        for names in (_HEIGHT, _WIDTH)
    )
    for height, width in product(heights, widths):
        # The files of HySUPP, an unmixing toolbox in Python, have H and W, and pixels in row order.
        by_row = height.name.rpartition(".")[2].lower() == "h"
        # As Python integers: MATLAB stores 100 as uint8, whose products wrap.
        yield int(height.load().item()), int(width.load().item()), "row" if by_row else "column"
    for array in _vectors(arrays, _SIZE.fullmatch):
        if array.size in (2, 3):
            n_lines, n_samples, *_ = map(int, array.load().ravel())
            yield n_lines, n_samples, "column"


def _check_pixel_order(store: FoldedStore, name: str) -> FoldedStore:
    """Take the other pixel order if the usual one scrambles an image that is not square.

    An order's roughness is the mean |difference|, in the middle band, between pixels that it puts
    side by side in successive rows or columns. A square image would only be transposed.
    """
    if store.n_lines == store.n_samples or min(store.shape[:2]) < 2:
        return store
    n_pixels, middle = store.pixels.shape[0], store.shape[2] // 2
    band = store.pixels.read((slice(0, n_pixels), slice(0, 1), slice(middle, middle + 1)))
    values = np.nan_to_num(band.ravel().astype(np.float64))
    lags: dict[PixelOrder, int] = {"row": store.n_samples, "column": store.n_lines}
    roughness = {order: np.abs(values[lag:] - values[:-lag]).mean() for order, lag in lags.items()}
    other: PixelOrder = "row" if store.order == "column" else "column"
    if _ROUGHNESS_RATIO * roughness[other] >= roughness[store.order]:
        return store
    warn(
        f"{name} makes an image only with its pixels in {other} order, so it is read so; "
        f'settle it with pixel_order="{other}" or pixel_order="{store.order}"'
    )
    return replace(store, order=other)


def _with_guessed_axes(array: MatArray) -> Store:
    """Guess the band axis, unless the array is large and its first two sides are most alike."""
    first, second, third = np.log(array.sizes)
    is_usual = abs(first - second) <= min(abs(second - third), abs(first - third))
    if is_usual and array.size > _QUICK_TO_LOAD:
        return array.store(Axes(0, 1, 2))
    return array.store(guess_axes(array.store, follow=True))
