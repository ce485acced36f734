"""Band lists under the names that people give them."""

import numpy as np
import pytest
import scipy.io
import xarray as xr

from envi_files import write_envi
from hsisub_readers import CubeWarning, as_cube, open_cube
from hsisub_readers.bands.names import kind_of

pytestmark = pytest.mark.filterwarnings("error::hsisub_readers.CubeWarning")

VALUES = np.random.default_rng(0).random((5, 6, 4), dtype="float32")
CENTRES = [450, 550, 650, 850]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("FullWidthAtHalfMaximumNanometer", "fwhm"),
        ("full_width_at_half_maximum_nanometers", "fwhm"),
        ("FullWidthAtHalfMaximum", "fwhm"),
        ("CentralWavelengthInMicrons", "wavelength"),
        ("wavelengthsnm", "wavelength"),
        ("spectrum", None),
        ("wavelength_error_nm", None),
    ],
)
def test_a_unit_may_be_joined_to_the_name(name, kind):
    assert kind_of(name) == kind


def test_a_table_with_such_headings(tmp_path):
    rows = [f"{centre},{number + 7}" for number, centre in enumerate(CENTRES)]
    heading = "CentralWavelengthNanometer,FullWidthAtHalfMaximumNanometer"
    (tmp_path / "a.csv").write_text("\n".join([heading, *rows]))
    cube = as_cube(VALUES, wavelengths=tmp_path / "a.csv")
    assert (cube.wavelength.values.tolist(), cube.fwhm.values.tolist()) == (CENTRES, [7, 8, 9, 10])


@pytest.mark.parametrize(
    ("bands", "expected"),
    [(CENTRES, CENTRES), (np.divide(CENTRES, 1000), CENTRES), ([1, 2, 5, 9], None)],
)
def test_matlabs_bands_are_wavelengths_unless_they_are_channels(tmp_path, bands, expected):
    scipy.io.savemat(tmp_path / "a.mat", {"cube": VALUES, "bands": bands})
    found = open_cube(tmp_path / "a.mat").coords.get("wavelength")
    assert (found if found is None else found.values.tolist()) == expected


@pytest.mark.parametrize("where", ["header", "coordinate", "argument"])
def test_a_wavelength_that_is_nan_is_named(tmp_path, where):
    centres, source, given = [450, 550, np.nan, 850], VALUES, None
    if where == "header":
        source = write_envi(tmp_path / "a.img", VALUES, wavelength=centres)
    elif where == "coordinate":
        source = xr.DataArray(VALUES, {"wavelength": centres}, ("y", "x", "wavelength"))
    else:
        given = centres
    with pytest.warns(CubeWarning, match="band 3") as caught:
        as_cube(source, wavelengths=given)
    assert len(caught) == 1
