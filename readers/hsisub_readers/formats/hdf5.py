"""HDF5 and NetCDF containers, and the table of the products that they may hold.

The file is listed once, and its `Catalog` is offered to each sensor's reader in `PRODUCTS`. If none
knows it, `netcdf` reads it by its labels, with each series of one-band variables as one cube.
"""

from __future__ import annotations

from pathlib import Path

from hsisub_readers.containers.band_variables import as_opened
from hsisub_readers.containers.hdf5_catalog import Catalog
from hsisub_readers.cube.scene import ReadOptions, StoredScene
from hsisub_readers.formats import netcdf
from hsisub_readers.formats.envi_fields import add_header
from hsisub_readers.sensors import neon, pace, prisma, tanager
from hsisub_readers.storage.side_files import Folder

#: Each returns None for a file that is not its product. The CF reader takes what is left.
PRODUCTS = (neon.read, prisma.read, tanager.read, pace.read)


def read(path: Path, options: ReadOptions) -> StoredScene:
    """Read an HDF5 or NetCDF file."""
    return add_header(read_catalog(Catalog.read(path), options), Folder.of(path.parent))


def read_catalog(catalog: Catalog, options: ReadOptions) -> StoredScene:
    """Read the cube of a known product, or the one plain cube of any other file."""
    for read_product in PRODUCTS:
        if scene := read_product(catalog, options):
            return scene
    return netcdf.read(as_opened(catalog, options.variable), options)
