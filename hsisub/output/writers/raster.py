"""What every image writer needs of an array.

An *image of flags*, such as the quality image, has CF's ``flag_masks``: each bit of a pixel says
one thing about it. It is written as uint8, and any other image as floats.
"""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsisub._types import Flags, Floats
from hsisub._version import __version__
from hsisub.maps.view import TIME_ATTRS
from hsisub_readers import as_cube
from hsisub_readers.conventions.axes import role_of
from hsisub_readers.cube.grid import Grid, grid_of
from hsisub_readers.storage.lazy import files_behind

#: How the files name their maker.
SOFTWARE = f"hsisub {__version__}"
#: What a result's layers may be, besides bands.
LAYER_DIMS = ("component", "endmember")
#: The no-data value of an image of flags. It cannot be 0, which means that nothing is wrong, and
#: no pixel has all eight flags at once.
FLAGS_NODATA = 255


@dataclass(frozen=True, eq=False)
class Raster:
    """A lazy ``(y, x, layer)`` image with its grid and the labels of its layers."""

    data: da.Array
    #: The value that marks no data: NaN, or for an image of flags `FLAGS_NODATA` or None.
    nodata: float | None
    name: str
    #: What the layers are: "band", or one of `LAYER_DIMS`.
    dim: str
    grid: Grid
    layer_names: list[str]
    #: Each band's centre in nm.
    wavelengths: Floats | None
    #: Each band's width in nm.
    fwhm: Floats | None
    #: Whether each band is usable, if the source declared that (ENVI's ``bbl``).
    good_bands: Flags | None
    #: The meaning of each bit of an image of flags, by its value; otherwise empty.
    flags: dict[int, str]
    #: A swath's ``(y, x)`` latitude and longitude, by name; otherwise empty.
    geolocation: dict[str, da.Array]
    #: When the scene was taken, as its file states it.
    time: str | None
    #: How the image was made, as CF's attribute of that name.
    history: str
    #: The files that it is read from, which must not be overwritten.
    inputs: tuple[str, ...]

    @classmethod
    def of(cls, image: Any) -> Raster:
        """Describe a cube, an image that a result makes, or a plain array."""
        if 0 in getattr(image, "shape", ()):
            raise ValueError(
                "The image is empty, so there is nothing to write. Check how it was sliced."
            )
        encoding = getattr(image, "encoding", {})
        inputs = list(encoding.get("files", ()))
        if encoding.get("source"):
            inputs.append(encoding["source"])
        dim, banded = _with_bands(image) if isinstance(image, xr.DataArray) else ("band", image)
        cube = as_cube(banded)
        wavelengths, fwhm, names = (
            cube[name].values if name in cube.coords else None
            for name in ("wavelength", "fwhm", "band_name")
        )
        numbered = [f"{dim} {number + 1}" for number in cube["band"].values]
        flags, data = _flags(getattr(image, "attrs", {})), cube.data
        nodata: float | None = np.nan
        if flags:
            data = data.map_blocks(_to_flags, meta=np.empty((0, 0, 0), np.uint8))
            # An image that is still uint8 has no holes; orthorectifying would have made it float.
            nodata = None if getattr(image, "dtype", None) == np.uint8 else FLAGS_NODATA
        return cls(
            data=data,
            nodata=nodata,
            name=str(cube.name or "cube"),
            dim=dim,
            grid=grid_of(cube),
            layer_names=numbered if names is None else [str(name) for name in names],
            wavelengths=wavelengths,
            fwhm=fwhm,
            good_bands=cube["good_band"].values
            if cube["good_band"].attrs.get("declared")
            else None,
            flags=flags,
            # `as_cube` also knows other names, such as lat and lon; the image's are a fallback.
            geolocation=_geolocation(cube, data) or _geolocation(image, data),
            time=_time(cube.attrs),
            history=_printable(cube.attrs.get("history") or f"Written by {SOFTWARE}"),
            inputs=(*inputs, *files_behind(cube.data)),
        )

    @property
    def flag_texts(self) -> dict[str, str]:
        """CF's two attributes as text, for the formats that have only text."""
        if not self.flags:
            return {}
        return {
            "flag_masks": " ".join(map(str, self.flags)),
            "flag_meanings": " ".join(self.flags.values()),
        }

    @property
    def utc_time(self) -> datetime | None:
        """The time in UTC, which is also assumed where no zone is stated."""
        try:
            time = datetime.fromisoformat(self.time or "")
        except ValueError:
            return None
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _with_bands(image: xr.DataArray) -> tuple[str, xr.DataArray]:
    """Return what the layers are called, and the image with them as its bands."""
    is_pixel_list = image.ndim == 1 and image.dims != ("band",)
    if is_pixel_list or sorted(str(role_of(dim)) for dim in image.dims) == ["x", "y"]:
        image = image.drop_vars("band", errors="ignore").expand_dims("band", axis=-1)
        if isinstance(image.name, str) and "band_name" not in image.coords:
            image = image.assign_coords(band_name=("band", [image.name]))
        return "band", image
    for dim in LAYER_DIMS:
        if dim in image.dims:
            # An endmember's `row` and `column` would pass for those of a rotated grid.
            own = [n for n in ("row", "column") if n in image.coords and dim in image[n].dims]
            layers = image.drop_vars(own).rename({dim: "band"})
            if "name" in layers.coords and layers["name"].dims == ("band",):
                return dim, layers.assign_coords(band_name=layers["name"].variable)
            if "band_name" in layers.coords or layers["band"].dtype.kind not in "iu":
                return dim, layers
            # A layer keeps its number if others were left out.
            names = [f"{dim} {number + 1}" for number in layers["band"].values]
            return dim, layers.assign_coords(band_name=("band", names))
    return "band", image


def _flags(attrs: dict[Any, Any]) -> dict[int, str]:
    """Return CF's bit flags if they fit in a byte; any others are written as numbers."""
    masks = np.ravel(attrs.get("flag_masks", ()))
    meanings = str(attrs.get("flag_meanings", "")).split()
    if masks.dtype.kind not in "iu" or len(masks) != len(meanings) or (masks > FLAGS_NODATA).any():
        return {}
    return dict(zip(masks.tolist(), meanings, strict=True))


def _to_flags(block: Floats) -> np.ndarray:
    """Return floats as uint8 flags, with `FLAGS_NODATA` for NaN."""
    values = np.where(np.isnan(block), FLAGS_NODATA, block)
    flags = values.clip(0, FLAGS_NODATA).astype(np.uint8)
    if (flags != values).any():
        raise ValueError(
            "The image has the attribute flag_masks, but its values are not flags any more. "
            "Remove the attribute with drop_attrs()."
        )
    return flags


def _geolocation(image: Any, data: da.Array) -> dict[str, da.Array]:
    """Return a swath's ``(y, x)`` latitude and longitude, chunked like `data`, if it has both."""
    coords, names = getattr(image, "coords", {}), ("latitude", "longitude")
    if not all(name in coords and set(coords[name].dims) == {"y", "x"} for name in names):
        return {}
    chunks = dict(zip("yx", data.chunks, strict=False))
    return {name: coords[name].variable.transpose("y", "x").chunk(chunks).data for name in names}


def _printable(text: Any) -> str:
    """Replace what no format holds: control characters, and a file name's non-Unicode bytes."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in str(text))


def _time(attrs: dict[Any, Any]) -> str | None:
    return next((str(attrs[key]) for key in TIME_ATTRS if attrs.get(key)), None)
