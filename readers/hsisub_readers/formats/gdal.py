"""GeoTIFF, and any other local raster that GDAL reads.

In goes the path of a raster, or of a flat binary with a label. GDAL gives the grid, each band's
scale, offset and no-data value, and any masks. The rest is our own rule:

- Band data come from the first of: each band's tags, the raster's tags, its ``ENVI`` and
  ``IMAGERY`` tags, the bands' names, and a label, ENVI header or EnMAP XML beside it.
- An alpha band is a mask, and no band of the cube, only if its values look like one.
- A TIFF whose pages are single bands of one size is a stack of them.
- A TIFF without grid, wavelengths or scale may be any array, so ``axes=`` may reorder it. If it has
  pages, its band axis is guessed from the values.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import RasterioIOError

from hsisub_readers.bands.names import keys_for, kind_of
from hsisub_readers.bands.sources import find_bands, merge_bands, to_numbers
from hsisub_readers.bands.stacking import stack_scenes
from hsisub_readers.containers import signatures
from hsisub_readers.containers.gdal_rasters import (
    GdalStore,
    open_dataset,
    open_raster,
    virtual_sources,
)
from hsisub_readers.containers.tiff_tiles import can_inflate
from hsisub_readers.conventions.attributes import fills_of
from hsisub_readers.conventions.axes import stated_axes
from hsisub_readers.conventions.band_axis import guess_axes
from hsisub_readers.cube.bands import BandMetadata, check_band_count
from hsisub_readers.cube.grid import Grid, crs_wkt
from hsisub_readers.cube.scene import ReadOptions, StoredScene
from hsisub_readers.errors import FormatProblem, warn
from hsisub_readers.formats import labels
from hsisub_readers.formats.envi_fields import add_header
from hsisub_readers.formats.unknown import why_unknown
from hsisub_readers.sensors import enmap
from hsisub_readers.storage.decoding import Decoding, float_type
from hsisub_readers.storage.derived import TransposedStore
from hsisub_readers.storage.lazy import Axes, Store
from hsisub_readers.storage.raw import INTERLEAVES
from hsisub_readers.storage.side_files import Folder
from hsisub_readers.storage.tiles import unpacked_if_large, unpacked_once
from hsisub_readers.storage.utf8_paths import as_utf8
from hsisub_readers.text.encoding import read_text

#: The stored order under GDAL's interleavings; any other is BSQ.
_ORDERS = {Interleaving.pixel: INTERLEAVES["bip"], Interleaving.line: INTERLEAVES["bil"]}
#: An alpha band is a mask if at least this fraction of its middle row is 0 or the row's maximum.
#: Chosen by judgement, to leave room for soft edges.
_MIN_BINARY_FRACTION = 0.8

Tags = Mapping[str, str]


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read a raster, with band data from its tags, a header or label, or EnMAP's XML."""
    folder = Folder.of(path.parent)
    headers = folder.headers_of(path)[:1]
    esri = next(
        (file for file in headers if labels.is_esri_header(signatures.read_head(file))), None
    )
    if signatures.is_self_describing(signatures.read_head(path)):
        scene = _read(path, options)
    elif esri and (esri_scene := labels.read_esri(path, esri)):
        return esri_scene
    else:
        try:
            scene = _read(labels.label_of(path, folder) or path, options)
        except RasterioIOError:
            raise FormatProblem(why_unknown(path)) from None
    for file in scene.files:
        if file == esri or file.suffix.lower() == ".lbl":
            lists = labels.band_lists(read_text(file))
            found = find_bands(scene.store.shape[2], lists, file.name)
            scene = replace(scene, bands=merge_bands(scene.bands, found))
    return enmap.add_metadata(add_header(scene, folder), folder)


def _read(path: Path, options: ReadOptions) -> StoredScene:
    """Read what GDAL itself sees, without any side file that it does not know."""
    with open_raster(path) as dataset:
        scene = _scene(path, dataset)
        n_pages = len(dataset.subdatasets) if dataset.driver == "GTiff" else 0
    if scene.format == "VRT":
        scene = replace(scene, files=tuple(dict.fromkeys((*scene.files, *virtual_sources(path)))))
    if n_pages > 1:
        scene = _with_pages(scene, n_pages)
    # General libraries save any array as a TIFF, whose axes then mean nothing.
    is_bare = scene.grid.transform is None and scene.bands.wavelength is None
    if scene.format != "GeoTIFF" or not is_bare or scene.decoding.is_scaled:
        return scene
    if options.axes and len(options.axes) == 3:
        any_shape = (1, 1, 1)  # with three names for three axes, their lengths play no part
        return _transposed(scene, stated_axes(options.axes, any_shape))
    if n_pages > 1 and not options.axes:
        # The pages, axis 0, are usually the bands. `follow` adopts another guess, besides warning.
        guessed = guess_axes(lambda axes: _transposed(scene, axes).store, usual=0, follow=True)
        return _transposed(scene, guessed)
    return scene


def _transposed(scene: StoredScene, axes: Axes) -> StoredScene:
    """Return a scene whose axes, in their stored order, are ``axes`` and not what GDAL takes."""
    if scene.axes is None or axes == scene.axes:
        return scene
    # GDAL's y, x and band, as stored axes; `permutation` finds the true ones among those three.
    seen = [scene.axes.y, scene.axes.x, scene.axes.band]
    permutation = Axes(*(seen.index(axis) for axis in (axes.y, axes.x, axes.band)))
    return replace(
        scene, store=TransposedStore(scene.store, permutation), bands=BandMetadata(), axes=axes
    )


def _with_pages(first: StoredScene, n_pages: int) -> StoredScene:
    """Join the pages of a TIFF file that are one band each, passing over previews."""
    path = first.files[0]
    if first.store.shape[2] > 1:
        warn(
            f"only the first of its {n_pages} pages is read, since that has several bands; "
            "save any other page as a file of its own"
        )
        return first
    check_band_count(n_pages)
    pages = [first]
    for number in range(2, n_pages + 1):
        with open_dataset(f"GTIFF_DIR:{number}:{path}", ["GTiff"], georeferenced=False) as page:
            if (page.height, page.width, page.count) == first.store.shape:
                # Found by its place in the file, a page opens without a walk through the others.
                offset = page.get_tag_item("IFD_OFFSET", "TIFF", bidx=1)
                pages.append(_scene(path, page, f"GTIFF_DIR:off:{offset}:{path}"))
    if len(pages) < n_pages:
        warn(
            f"{n_pages - len(pages)} of its {n_pages} pages have another size, and are left out; "
            "if they are bands, resample them to the size of the first"
        )
    scene = stack_scenes([replace(page, grid=first.grid) for page in pages])
    with open_raster(path) as dataset:  # the first page may have the lists for all
        tags = dataset.tags()
    if scene.bands.wavelength is None and keys_for("wavelength", tags):
        scene = replace(scene, bands=find_bands(len(pages), tags, "the raster's tags"))
    return replace(scene, format=first.format, files=first.files, axes=INTERLEAVES["bsq"])


def _scene(path: Path, dataset: Any, name: str | None = None) -> StoredScene:
    """Return the scene of an open dataset; ``name`` is GDAL's, for a page of a TIFF file."""
    if not dataset.count:
        raise FormatProblem("holds no raster bands of its own; export the cube as GeoTIFF")
    alpha = _alpha(dataset)
    indexes = tuple(band for band in dataset.indexes if band != alpha)
    check_band_count(len(indexes))

    def of_bands(values: tuple[Any, ...]) -> list[Any]:
        return [values[band - 1] for band in indexes]

    fills = {
        fill for fill in of_bands(dataset.nodatavals) if fill is not None and not np.isnan(fill)
    }
    fills |= {*fills_of(dataset.tags()), *fills_of(dataset.tags(ns="ENVI"))}
    gain, offset = of_bands(dataset.scales), of_bands(dataset.offsets)
    decoding = Decoding(gain=gain, offset=offset, fills=tuple(fills))
    mapped = not dataset.transform.is_identity
    listed = [Path(file) for file in dataset.files]
    if as_utf8(str(path)) != str(path):  # GDAL has reached them through temporary links
        listed = [file.resolve() for file in listed]
    files = [file for file in dict.fromkeys((path, *listed)) if file.is_file()]
    files.sort(key=lambda file: file.suffix.lower() in labels.LABEL_SUFFIXES)  # the pixels first
    # Our own writer leaves a CRS in a tag if TIFF's keys cannot hold it.
    tagged = None if dataset.crs else dataset.tags().get("crs_wkt")
    wkt = dataset.crs.to_wkt() if dataset.crs else tagged and crs_wkt(tagged)
    store = _store(name or str(path), dataset, indexes, alpha)
    is_compressed = "COMPRESSION" in dataset.tags(ns="IMAGE_STRUCTURE") or "JP2" in dataset.driver
    return StoredScene(
        "GeoTIFF" if dataset.driver == "GTiff" else dataset.driver,
        unpacked_once(store) if is_compressed else unpacked_if_large(store),
        files=tuple(files),
        decoding=decoding,
        bands=tagged_bands(dataset, indexes),
        grid=Grid(dataset.transform, wkt) if mapped else Grid(),
        attrs={
            "units": dataset.units[0],
            "decoded_with": "band scales" if decoding.is_scaled else None,
            "acquisition_time": dataset.tags().get("acquisition_time")
            or dataset.tags(ns="IMAGERY").get("ACQUISITIONDATETIME"),
        },
        axes=_ORDERS.get(dataset.interleaving, INTERLEAVES["bsq"]),
    )


def _store(name: str, dataset: Any, indexes: tuple[int, ...], alpha: int | None) -> Store:
    if any(kind.startswith("complex") for kind in dataset.dtypes):
        float_type(np.complex64)  # raises the usual refusal of complex numbers
    dtype = np.result_type(*set(dataset.dtypes))
    flags = dataset.mask_flag_enums[0]
    masks: Literal["shared", "own"] | None = None
    if not flags:  # GDAL's way to say that each band has a mask
        masks = "own"
    elif MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags:
        masks = "shared"
    tile_height, tile_width = dataset.block_shapes[0]
    depth = len(indexes) if dataset.interleaving == Interleaving.pixel else 1
    return GdalStore(
        name,
        dataset.driver,
        shape=(dataset.height, dataset.width, len(indexes)),
        dtype=float_type(dtype) if masks or alpha else dtype,
        tile=(tile_height, tile_width, depth),
        indexes=indexes,
        masks=masks,
        alpha=alpha,
        is_inflated=not (masks or alpha) and can_inflate(dataset),
    )


def _alpha(dataset: Any) -> int | None:
    """Return the number of the band that is a mask.

    The alpha mark is not enough: by default GDAL gives it to the last of any four 8-bit bands.
    """
    if dataset.count == 1 or ColorInterp.alpha not in (roles := dataset.colorinterp):
        return None
    band = roles.index(ColorInterp.alpha) + 1
    middle = dataset.height // 2
    line = dataset.read(band, window=((middle, middle + 1), (0, dataset.width)))
    is_mask = np.isin(line, (0, line.max())).mean() >= _MIN_BINARY_FRACTION
    if is_mask and not keys_for("wavelength", dataset.tags(band)):
        return int(band)
    warn(
        f"band {band} is marked as alpha but holds data, so it is kept as a band; "
        "if it is a mask, save the raster without it"
    )
    return None


def tagged_bands(dataset: Any, indexes: Sequence[int]) -> BandMetadata:
    """Return the band data of the given bands: their own tags first, then the raster's."""
    n_bands = len(indexes)
    own, imagery = (
        _band_tag_lists([dataset.tags(band, ns=domain) for band in indexes])
        for domain in (None, "IMAGERY")
    )
    shared, envi = (
        _raster_tag_lists(dataset.tags(ns=domain), n_bands) for domain in (None, "ENVI")
    )
    units = {key: tags[key] for tags in (envi, shared) for key in keys_for("units", tags)}
    names = [dataset.descriptions[band - 1] or "" for band in indexes]
    if not any(names):  # GDAL copies an ENVI file's names to tags such as Band_1
        names = [dataset.tags().get(f"Band_{band}", "") for band in indexes]
    listed = merge_bands(
        find_bands(n_bands, units | own, "the band tags"),
        find_bands(n_bands, units | shared, "the raster's tags"),
        find_bands(n_bands, envi, "the ENVI tags"),
    )
    if listed.wavelength is None:  # GDAL rounds these to a nanometre
        listed = merge_bands(listed, find_bands(n_bands, imagery, "the IMAGERY tags"))
    known = {"names": names} if any(names) else {}
    # The names may hold wavelengths. If no tag has any, they take the tags' unit and widths.
    for_names: dict[str, Any] = {}
    if listed.wavelength is None:
        keys = keys_for("units", own) + keys_for("fwhm", own)
        for_names = units | {key: own[key] for key in keys}
    return merge_bands(listed, find_bands(n_bands, for_names, "the band names", **known))


def _raster_tag_lists(tags: Tags, n_bands: int) -> dict[str, Any]:
    """Return the raster's own lists, but not names that a subset of the bands has outdated."""
    lists = {key: text for key, text in tags.items() if kind_of(key)}
    return {
        key: text
        for key, text in lists.items()
        if kind_of(key) != "names" or text.count(",") + 1 == n_bands
    }


def _band_tag_lists(tags: Sequence[Tags]) -> dict[str, Any]:
    """Return a list for each tag that the bands have, one value from each."""
    lists: dict[str, Any] = {}
    for key in dict.fromkeys(key for band in tags for key in band if kind_of(key)):
        texts = [band.get(key, "") for band in tags]
        if kind_of(key) == "units":
            lists[key] = next(filter(None, texts), "")
        elif kind_of(key) == "names":
            lists[key] = texts
        elif (whole := _whole_list(texts)) is not None:
            lists[key] = whole
        else:
            values = [to_numbers(text, 1) for text in texts]
            lacking = [band for band, each in enumerate(values) if each is None or len(each) != 1]
            if lacking:
                warn(
                    f"band {lacking[0] + 1} has no usable '{key}' tag, so all are left out; "
                    "give every band one"
                )
            else:
                lists[_with_unit(key, texts[0])] = np.concatenate(values)  # type: ignore[arg-type]
    return lists


def _whole_list(texts: Sequence[str]) -> Any:
    """Return the list for all bands, if that is what each band's tag holds."""
    distinct = set(filter(None, texts))
    if len(distinct) != 1 or len(texts) == 1:
        return None
    values = to_numbers(distinct.pop(), len(texts))
    # "450,5" may be one number, so it takes three to make a list, unless there are only two bands.
    return values if values is not None and len(values) >= min(len(texts), 3) else None


def _with_unit(key: str, text: str) -> str:
    """Move the unit of a value such as "450 nm" to the name of its list."""
    unit = text.split()[1:]
    return f"{key} ({unit[-1]})" if unit else key
