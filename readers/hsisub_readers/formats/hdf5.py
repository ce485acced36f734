"""HDF5 and NetCDF containers, and the table of the products that they may hold."""

from __future__ import annotations

from pathlib import Path

from hsisub_readers.cube.scene import ReadOptions, StoredScene
from hsisub_readers.formats import netcdf
from hsisub_readers.formats.hdf5_catalog import Catalog
from hsisub_readers.sensors import neon, prisma, tanager

#: Each returns None for a file that is not its product. The CF reader takes what is left.
PRODUCTS = (neon.read, prisma.read, tanager.read)


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read the cube of a known product, or the one plain cube of any other file."""
    catalog = Catalog.read(path)
    scenes = (product(catalog, options) for product in PRODUCTS)
    return next((scene for scene in scenes if scene), None) or netcdf.read(catalog, options)
