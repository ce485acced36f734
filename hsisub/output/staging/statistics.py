"""Telling GDAL's statistics of an image from a side file that holds the user's own work.

QGIS and ``gdalinfo -stats`` leave an ``.aux.xml`` beside any image that they show. For some formats
GDAL also repeats the image's own metadata there. Such a file can be made again, so it goes with its
image. One with anything more, such as a colour table or a CRS, is the user's.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

#: Added to an image's name.
_SUFFIX = ".aux.xml"


def statistics_files(folder: Path, images: Iterable[str]) -> set[str]:
    """Return the names of the images' side files that hold nothing of the user's."""
    sides = (folder / (name + _SUFFIX) for name in images)
    return {side.name for side in sides if side.is_file() and _holds_only_statistics(side)}


def _holds_only_statistics(side: Path) -> bool:
    import rasterio

    from hsisub_readers.containers.gdal_rasters import open_dataset

    image = str(side).removesuffix(_SUFFIX)
    try:
        root = ElementTree.fromstring(side.read_bytes())
        with (
            rasterio.Env(GDAL_PAM_ENABLED=False),  # the image as it is without the side file
            open_dataset(image, ["GTiff", "ENVI", "netCDF"]) as dataset,
        ):
            return root.tag == "PAMDataset" and all(_is_derived(each, dataset, 0) for each in root)
    except (OSError, ValueError, LookupError, ElementTree.ParseError):
        return False


def _is_derived(element: ElementTree.Element, dataset: Any, band: int) -> bool:
    """Tell whether an element is statistics, or says what the image says; band 0 is the whole."""
    text = (element.text or "").strip()
    if element.tag == "PAMRasterBand":
        return all(_is_derived(each, dataset, int(element.attrib["band"])) for each in element)
    if element.tag == "Metadata":
        own = dataset.tags(band, ns=element.get("domain") or None)
        items = ((item.get("key", ""), (item.text or "").strip()) for item in element)
        return all(
            key.startswith("STATISTICS_") or (key in own and own[key].strip() == value)
            for key, value in items
        )
    if element.tag == "Description":
        return text == (dataset.descriptions[band - 1] or "").strip()
    if element.tag == "NoDataValue":
        return str(float(text)) == str(dataset.nodatavals[band - 1])  # as text, NaN equals NaN
    return element.tag == "Histograms"
