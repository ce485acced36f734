"""Small files in the layout of PACE OCI's L1B product."""

import h5netcdf
import numpy as np


def write_red(path, values, codes, **flag_attrs):
    """A file with only the red detector, from ``(y, x, band)`` values and quality codes."""
    with h5netcdf.File(path, "w") as file:
        file.attrs["time_coverage_start"] = "2024-07-01T17:51:12.000Z"
        file.dimensions.update(zip(("scans", "pixels", "red_bands"), values.shape, strict=True))
        dims = ("red_bands", "scans", "pixels")
        file.create_variable("observation_data/rhot_red", dims, data=values.transpose(2, 0, 1))
        quality = file.create_variable(
            "observation_data/qual_red", dims, data=codes.astype("uint8").transpose(2, 0, 1)
        )
        quality.attrs.update(flag_attrs)
        centres = np.linspace(600, 890, values.shape[2])
        file.create_variable("sensor_band_parameters/red_wavelength", dims[:1], data=centres)
    return path
