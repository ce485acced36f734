"""EnMAP and DESIS, on files built to their producer's layout."""

import numpy as np
import pytest

from envi_files import write_envi
from hsisub_readers import CubeFormatError, CubeWarning, find_scenes, open_cube
from raster_files import write_raster

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

VALUES = np.arange(100, dtype="int16").reshape(4, 5, 5) + 20
CENTRES, GAINS = [500, 700, 990, 910, 1600], np.array([1, 2, 3, 4, 5]) / 1e4
ENMAP = ("bandID", "wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
DESIS = ("band", "wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")


def write_xml(path, tags=ENMAP):
    def element(tag, content):
        return f"<{tag}>{content}</{tag}>"

    rows = ((centre, 7, gain, 0.5) for centre, gain in zip(CENTRES, GAINS, strict=True))
    bands = "".join(element(tags[0], "".join(map(element, tags[1:], row))) for row in rows)
    statistics = element("product", element("bandStatistics", f"<{tags[0]}/>"))
    specific = element("specific", element("bandCharacterisation", bands))
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>' + element("doc", statistics + specific)
    )
    return path


@pytest.mark.parametrize(
    ("stem", "image", "tags"),
    [
        ("ENMAP01-____L2A-DT1-", "SPECTRAL_IMAGE_COG.tiff", ENMAP),
        ("ENMAP01-____L2A-DT1-", "SPECTRAL_IMAGE.BSQ", ENMAP),
        ("DESIS-HSI-L2A-DT1-", "SPECTRAL_IMAGE.tif", DESIS),
    ],
)
def test_gains_fill_and_wavelengths_by_either_name(tmp_path, stem, image, tags):
    xml, path = write_xml(tmp_path / f"{stem}METADATA.xml", tags), tmp_path / (stem + image)
    stored = VALUES.copy()
    stored[0, 0] = -32768
    write_envi(path, stored) if image.endswith("BSQ") else write_raster(path, stored).close()
    for name in (path, xml):
        cube = open_cube(name)
        np.testing.assert_allclose(cube, np.where(stored < 0, np.nan, stored * GAINS + 0.5), 1e-6)
        assert (cube.wavelength.values.tolist(), cube.fwhm[0]) == (CENTRES, 7)
    assert len(find_scenes(tmp_path)) == len(find_scenes([xml, path])) == 1


def test_l1b_is_two_swaths(tmp_path):
    xml = write_xml(tmp_path / "ENMAP01-____L1B-DT1-METADATA.XML")
    for detector, bands in (("VNIR", np.s_[:3]), ("SWIR", np.s_[3:])):
        path = tmp_path / f"ENMAP01-____L1B-DT1-SPECTRAL_IMAGE_{detector}.TIF"
        stored = (VALUES - 20).astype("uint16")
        write_raster(path, stored[..., bands]).close()
        cube = open_cube(path)
        expected = np.where(stored, stored * GAINS + 0.5, np.nan)
        np.testing.assert_allclose(cube, expected[..., bands], 1e-6)
        assert "spatial_ref" not in cube.coords
    with pytest.raises(CubeFormatError, match=r"SWIR\.TIF and .*VNIR\.TIF, which are separate"):
        open_cube(xml)


@pytest.mark.parametrize(
    ("suffix", "bands", "cause"),
    [
        ("_subset", [1, 2], "describes 5 bands, not 2"),
        ("_VNIR_subset", [1, 2], "describes 3 bands, not 2"),
        ("_sorted", [0, 1, 3, 2, 4], "band 3 is at 910 nm in the band tags and at 990 nm"),
    ],
)
def test_a_subsets_own_tags_win_and_the_xml_is_named(tmp_path, suffix, bands, cause):
    write_xml(tmp_path / "E-METADATA.XML")
    path = tmp_path / f"E-SPECTRAL_IMAGE{suffix}.TIF"
    with write_raster(path, VALUES[..., bands]) as file:
        for number, band in enumerate(bands, start=1):
            file.update_tags(number, wavelength=CENTRES[band])
    with pytest.warns(CubeWarning, match=cause) as caught:
        cube = open_cube(path)
    assert "E-METADATA.XML" in str(caught[0].message)
    np.testing.assert_array_equal(cube, VALUES[..., bands])
    assert cube.wavelength.values.tolist() == [CENTRES[band] for band in bands]
