"""PACE OCI's L1B product, whose three detectors become one cube.

Each detector (blue, red, SWIR) has a ``(band, y, x)`` variable ``rhot_<detector>``, of
top-of-atmosphere reflectance, or ``Lt_<detector>``, of radiance. Its centres and widths are
``<detector>_wavelength`` and ``<detector>_bandpass``. The scene is a swath, with latitudes and
longitudes and no grid.

``qual_<detector>`` flags each value, as its ``flag_masks`` and ``flag_meanings`` say (CF
conventions, section 3.5). A value is NaN if a flag says that it is no measurement, as saturation
does. A striped value is a measurement, and stays.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsisub_readers.bands.sources import describe_bands
from hsisub_readers.bands.stacking import stack_scenes
from hsisub_readers.containers.hdf5_catalog import Catalog, Variable
from hsisub_readers.cube.scene import ReadOptions, StoredScene
from hsisub_readers.errors import warn
from hsisub_readers.storage.decoding import Array
from hsisub_readers.storage.derived import QualityMaskedStore
from hsisub_readers.storage.lazy import Axes, Shape, Store, Window

#: In the order in which their bands are joined.
_DETECTORS = ("blue", "red", "swir")
#: The path of a detector's variable.
_CUBE = re.compile(r"(?P<group>.*/)?(?P<quantity>rhot|Lt)_(?P<detector>blue|red|swir)", re.I)
#: Where y, x and band lie in the stored arrays.
_AXES = Axes(y=1, x=2, band=0)
#: The meanings of flags that mark a value as no measurement.
_INVALID = re.compile(r"(?<!un)(?<!no_)(?<!not_)saturat|missing|invalid|bad|dead|fill|fail", re.I)
#: The meanings of flags whose values stay without a warning.
_HARMLESS = re.compile(r"strip|spare|unused|reserved|good|valid|saturat", re.I)
#: The mask and value of saturation, for a file that does not describe its flags.
_SATURATION = (1, 1)


def read(catalog: Catalog, options: ReadOptions) -> StoredScene | None:
    """Read the blue, red and SWIR bands in that order, or the one detector that is asked for.

    Return None if the file is not such a product, or holds both quantities and neither is chosen.
    """
    matches = (_CUBE.fullmatch(name) for name, v in catalog.variables.items() if len(v.sizes) == 3)
    found = [match for match in matches if match]
    if wanted := (options.variable or "").strip("/"):
        found = [match for match in found if wanted in _names_for(match)]
    if len({match["quantity"] for match in found}) != 1:
        return None
    found.sort(key=lambda match: _DETECTORS.index(match["detector"].lower()))
    scene = stack_scenes(
        [_detector(catalog, catalog.variables[match.string], match["detector"]) for match in found]
    )
    first = found[0].string
    name = first if len(found) == 1 else first.rpartition("_")[0]
    attrs = {**scene.attrs, "acquisition_time": catalog.groups[""].get("time_coverage_start")}
    return replace(scene, format="PACE OCI", variable=name, attrs=attrs)


def _names_for(match: re.Match[str]) -> tuple[str, ...]:
    """Return the values of ``variable=`` that select a detector's cube, alone or among all."""
    group, quantity, detector = match.groups("")
    return match.string, f"{quantity}_{detector}", group + quantity, quantity


def _detector(catalog: Catalog, cube: Variable, detector: str) -> StoredScene:
    store = cube.store(_AXES)
    n_bands = store.shape[2]
    quality = next(catalog.ending(f"qual_{detector}"), None)
    if quality is not None and quality.sizes == cube.sizes:
        store = QualityMaskedStore(store, _FlagTest(quality.store(_AXES), _invalid_flags(quality)))
    return StoredScene(
        "PACE OCI",
        store,
        (catalog.path,),
        decoding=cube.decoding(n_bands),
        bands=describe_bands(
            n_bands,
            wavelength=catalog.load(f"{detector}_wavelength"),
            fwhm=catalog.load(f"{detector}_bandpass"),
        ),
        attrs={"units": cube.attrs.get("units")},
        positions=catalog.positions(cube, _AXES),
    )


def _invalid_flags(quality: Variable) -> tuple[tuple[int, int], ...]:
    """Return the mask and the value of each flag that marks no measurement."""
    attrs = quality.attrs
    meanings = re.findall(r"[^\s,]+", " ".join(map(str, np.ravel(attrs.get("flag_meanings", ())))))
    masks, values = (_numbers(attrs.get(name, ())) for name in ("flag_masks", "flag_values"))
    if not (meanings or masks or values):
        return (_SATURATION,)
    # A mask alone is a bit that must be set, and a value alone must equal all the bits.
    masks, values = masks or [-1] * len(values), values or masks
    if not len(meanings) == len(masks) == len(values):
        warn(
            f"the flags of {quality.base_name} and their meanings differ in number, so only its "
            "first bit is read, as saturation"
        )
        return (_SATURATION,)
    if unknown := [m for m in meanings if not (_INVALID.search(m) or _HARMLESS.search(m))]:
        warn(
            f"values that {quality.base_name} flags as {', '.join(unknown)} are kept; leave "
            "their pixels out with a mask if they are unfit"
        )
    flags = zip(masks, values, meanings, strict=True)
    return tuple((mask, value) for mask, value, meaning in flags if _INVALID.search(meaning))


def _numbers(attribute: Any) -> list[int]:
    """Return the whole numbers of an attribute, which may be an array or text such as "1, 2"."""
    return [int(n) for n in re.findall(r"(?<![.\d])-?\d+", " ".join(map(str, np.ravel(attribute))))]


@dataclass(frozen=True)
class _FlagTest:
    """A store that is 1 where ``quality & mask == value`` for any of the ``flags``, and else 0."""

    quality: Store
    flags: tuple[tuple[int, int], ...]

    @property
    def shape(self) -> Shape:
        return self.quality.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    @property
    def tile(self) -> Shape:
        return self.quality.tile

    def read(self, window: Window) -> Array:
        codes = self.quality.read(window)
        if codes.dtype.kind == "f":  # as xarray saves a layer with a fill value
            codes = np.nan_to_num(codes, nan=-1).astype(np.int32)
        is_set = np.zeros_like(codes, bool)
        for flag in self.flags:
            mask, value = np.array(flag).astype(codes.dtype)
            is_set |= codes & mask == value
        return is_set.view(np.uint8)
