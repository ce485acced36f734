"""Hyperspectral files as lazy xarray cubes."""

from hsisub_readers.discovery import find_scenes
from hsisub_readers.errors import CubeFormatError, CubeWarning
from hsisub_readers.libraries.opening import open_library
from hsisub_readers.opening import as_cube, open_cube
from hsisub_readers.ortho import orthorectify
from hsisub_readers.text.encoding import read_text
from hsisub_readers.text.table import Table, read_table

__all__ = [
    "CubeFormatError",
    "CubeWarning",
    "Table",
    "as_cube",
    "find_scenes",
    "open_cube",
    "open_library",
    "orthorectify",
    "read_table",
    "read_text",
]
