"""The cube among the variables of an xarray Dataset.

In goes a Dataset, and out comes one labelled array. The Dataset is listed as a `Catalog`, so the
variable is chosen, and a variable for each band is stacked, by the rules for a NetCDF file.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsisub_readers.containers.band_variables import BandVariables, as_opened
from hsisub_readers.containers.hdf5_catalog import Catalog, Variable
from hsisub_readers.conventions import cf_conventions
from hsisub_readers.conventions.prescaled import decoding_in_memory
from hsisub_readers.cube.scene import ReadOptions
from hsisub_readers.formats import netcdf
from hsisub_readers.storage.decoding import Array, Decoding
from hsisub_readers.storage.in_memory import ArrayStore, as_lazy
from hsisub_readers.storage.lazy import Axes, Store, lazy_array


@dataclass(frozen=True)
class DatasetVariable(Variable):
    """A variable of a Dataset, whose values are in memory or lazy."""

    array: Any = field(default=None, repr=False, compare=False)

    def load(self) -> Array:
        return np.asarray(self.array.values)

    def store(self, axes: Axes) -> Store:
        return ArrayStore(self.array, axes)

    def decoding(self, n_bands: int = 1) -> Decoding:
        """Return the decoding of a variable that is one band."""
        return decoding_in_memory(self.store(self.image_axes), self.attrs, self.array.encoding)

    @property
    def image_axes(self) -> Axes:
        """The axes of a variable that is one band."""
        return Axes(len(self.sizes) - 2, len(self.sizes) - 1, None)


def cube_in(dataset: xr.Dataset, options: ReadOptions) -> xr.DataArray:
    """Return the array that is asked for, or the likeliest, with what the Dataset says of it."""
    names = {str(name): name for name in dataset.variables}
    variables: dict[str, Variable] = {
        text: _variable(text, dataset.variables[name]) for text, name in names.items()
    }
    listed = Catalog(Path(), variables, {"": dict(dataset.attrs)}, is_netcdf=True)
    catalog = as_opened(listed, options.variable)
    chosen = netcdf.choose(catalog, options)
    # Without decode_coords="all", xarray leaves these among the data variables.
    dataset = dataset.set_coords(
        name
        for name, array in dataset.data_vars.items()
        if (array.ndim < 2 or cf_conventions.position_of(name)) and str(name) != chosen.name
    )
    if isinstance(chosen, BandVariables):
        array = _stacked(chosen, dataset[names[chosen.members[0].name]])
    else:
        array = dataset[names[chosen.name]].copy(deep=False)
    array.attrs = netcdf.inherited_attrs(catalog, chosen) | array.attrs
    if time := dataset.attrs.get("time_coverage_start"):
        array.attrs.setdefault("acquisition_time", time)
    if "source" in dataset.encoding:
        array.encoding.setdefault("source", dataset.encoding["source"])
    has_mapping = any("spatial_ref" in coord.attrs for coord in array.coords.values())
    if not has_mapping and "spatial_ref" not in array.coords and "downtrack" not in array.dims:
        mapping = netcdf.file_grid(catalog).coords(1, 1).get("spatial_ref")
        array = array.assign_coords(spatial_ref=mapping) if mapping else array
    return array


def _variable(name: str, array: xr.Variable) -> Variable:
    # pandas has types that NumPy lacks.
    dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
    dims = tuple(map(str, array.dims))
    return DatasetVariable(Path(), name, array.shape, dtype, dims, array.attrs, array=array)


def _stacked(stack: BandVariables, first: xr.DataArray) -> xr.DataArray:
    """Return the decoded members as one lazy array, with the coordinates of the first."""
    members: Any = stack.members
    if any(each.array.chunks for each in members):
        layers = [as_lazy(each.array.data, each.image_axes, each.decoding()) for each in members]
        data = da.concatenate(layers, axis=2)
    else:
        data = lazy_array(stack.store(Axes(1, 2, 0)), Decoding())
    image = first.isel(dict.fromkeys(first.dims[:-2], 0))
    coords = image.drop_vars("band", errors="ignore").coords
    array = xr.DataArray(data, coords, (*image.dims, "band"), stack.name, dict(stack.attrs))
    array.encoding = {
        key: first.encoding[key] for key in ("grid_mapping",) if key in first.encoding
    }
    return array
