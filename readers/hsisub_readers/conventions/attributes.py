"""What an array's attributes say of its scale and of missing data, in CF's words or others.

In go the attributes, and out comes a `Decoding`, ``stored * gain / divisor + offset``:

- gain and offset: CF's ``scale_factor`` and ``add_offset``, or rioxarray's ``scales`` and
  ``offsets``;
- divisor, only where there is no gain: NEON's ``Scale_Factor``, or ``reflectance_scale_factor``;
- no data: any of `_FILL_KEYS`, and values outside ``valid_range``, ``valid_min`` or ``valid_max``.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hsisub_readers.bands.names import kind_of
from hsisub_readers.bands.sources import to_numbers
from hsisub_readers.cube.grid_attributes import is_grid_key
from hsisub_readers.errors import FormatProblem
from hsisub_readers.storage.decoding import Array, Decoding

#: Attributes that give a no-data value, in lower case and without separators.
_FILL_KEYS = (
    "fillvalue missingvalue nodata nodatavalue nodatavals dataignorevalue ignorevalue badvalue "
    "badvaluescaled"
)
#: Attributes that say how to decode, and would be applied twice if they stayed.
_STORAGE_KEYS = (
    f"{_FILL_KEYS} scalefactor addoffset scales offsets unsigned reflectancescalefactor validrange "
    "validmin validmax datagainvalues dataoffsetvalues gridmapping coordinates transform crs"
)
#: Limits may be physical if, once packed, |limit| <= _RANGE_ALLOWANCE * the stored type's maximum.
#: The 1 % is for limits that were rounded outwards.
_RANGE_ALLOWANCE = 1.01
#: An upper limit of up to this is hardly a packed number, since the data would then fit in a byte.
_MAX_BYTE = 255


def first_of(mapping: Mapping[Any, Any], names: Iterable[str]) -> Any:
    """Return the value of the first of ``names`` that is a key, in any case, or None."""
    lowered = {str(key).lower(): key for key in mapping}
    return next((mapping[lowered[name]] for name in names if name in lowered), None)


def fills_of(attrs: Mapping[Any, Any]) -> tuple[float, ...]:
    """Return the stored values that the attributes declare to be no data."""
    stated = (to_numbers(value) for key, value in attrs.items() if _key(key) in _FILL_KEYS.split())
    fills = {float(fill) for values in stated if values is not None for fill in values}
    return tuple(sorted(fill for fill in fills if not np.isnan(fill)))


def decoding_of(
    attrs: Mapping[Any, Any],
    n_bands: int,
    dtype: DTypeLike,
    applied: Mapping[Any, Any] | None = None,
) -> Decoding:
    """Return the decoding that the attributes of an array of ``dtype`` still ask for.

    ``applied`` is xarray's record of the packing that it has undone, though it leaves the valid
    range in packed numbers.
    """

    def term(names: tuple[str, ...], neutral: float) -> Any:
        # NEON's "Scale_Factor" divides, so the case of these names matters.
        name = next((name for name in names if name in attrs), None)
        values = np.array([neutral]) if name is None else to_numbers(attrs[name])
        if values is None or len(values) not in (1, n_bands):
            raise FormatProblem(f"has a '{name}' that is not one number or one a band; correct it")
        return values

    gain, offset = term(("scales", "scale_factor"), 1), term(("offsets", "add_offset"), 0)
    applied = applied or {}
    applied_gain = float(applied.get("scale_factor", 1))
    applied_offset = float(applied.get("add_offset", 0))
    # A gain, applied or not, rules out a divisor: that would be left over from an ENVI header.
    scaled = (gain != 1).any() or applied_gain != 1
    if applied_gain == 1 and applied_offset == 0:
        valid = _valid_range(attrs, np.dtype(dtype), float(gain[0]), float(offset[0]))
    else:
        packed_type = np.dtype(applied.get("dtype", dtype))
        low, high = _valid_range(attrs, packed_type, applied_gain, applied_offset)
        # Half a count keeps a value at the limit valid, however unpacking has rounded it.
        margin = 0.0 if packed_type.kind == "f" else 0.5
        ends = (low - margin, high + margin)
        low, high = sorted(end * applied_gain + applied_offset for end in ends)
        valid = low, high
    return Decoding(
        gain=gain,
        divisor=1 if scaled else term(("Scale_Factor", "reflectance_scale_factor"), 1),
        offset=offset,
        fills=fills_of(attrs),
        valid=valid,
    )


def descriptive(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that stay true of the decoded cube, without any band lists."""
    stale = _STORAGE_KEYS.split()
    return {
        str(key): value
        for key, value in attrs.items()
        if _key(key) not in stale and kind_of(key) is None and not is_grid_key(key)
    }


def _key(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _valid_range(
    attrs: Mapping[Any, Any], dtype: np.dtype[Any], gain: float, offset: float
) -> tuple[float, float]:
    """Return the valid range in stored numbers.

    CF gives it in those, and in their type, but some producers give physical values. Our own rule
    takes limits as physical if the data are integers, the limits have another type, either they are
    floats or `_may_be_physical` integers, and ``(limit - offset) / gain`` fits the stored type.
    """
    stated = [first_of(attrs, [name]) for name in ("valid_range", "valid_min", "valid_max")]
    both, least, greatest = (None if value is None else to_numbers(value) for value in stated)
    if both is not None and len(both) == 2:
        limits = both
    else:
        ends = ((least, -np.inf), (greatest, np.inf))
        limits = np.array([end if given is None else given[0] for given, end in ends])
    types = {np.asarray(value).dtype for value in stated if value is not None}
    is_other_type = dtype.kind in "iu" and all(each.str[1:] != dtype.str[1:] for each in types)
    has_width = all(hasattr(value, "dtype") for value in stated if value is not None)
    are_floats = all(each.kind == "f" for each in types)
    if is_other_type and gain and (are_floats or _may_be_physical(limits, gain, has_width)):
        packed = np.round((limits - offset) / gain)
        if (np.abs(packed[np.isfinite(packed)]) <= _RANGE_ALLOWANCE * np.iinfo(dtype).max).all():
            limits = np.sort(packed)
    low, high = limits.tolist()
    return (low, high) if low < high else (-np.inf, np.inf)


def _may_be_physical(limits: Array, gain: float, has_width: bool) -> bool:
    """Tell whether integer limits, whose type is not the data's, may be physical values.

    The integers of JSON and Python have no width, so there the type is no evidence. A lower limit
    alone, such as 1, mostly sets apart the packed 0 that means no data.
    """
    low, high = limits
    if abs(gain) >= 1:
        return False
    if np.isinf(high):
        return bool(low < 0)
    return has_width or bool(high <= _MAX_BYTE)
