"""A campaign.

Four simulated flights over a farm. The crop grows, and in August a plot is under plastic. With
one set of materials, a band of `common_abundances.tif` means the same in every flight. The command
line does the same with `hsisub batch flights -o season --common --minor --library field.csv`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot

import hsisub

NAMES = ["crop", "soil", "stubble", "plastic"]
WAVELENGTHS = np.linspace(400, 1300, 80)
#: The crop's weight in each flight's mixtures, where that of the soil and the stubble is 1.
GROWTH = {"1-may": 0.2, "2-june": 1, "3-july": 4, "4-august": 4}


def make_season(folder):
    """Write the flights, and a library of their materials with a column for each."""
    spectra = hsisub.simulate_scene(len(NAMES), n_bands=len(WAVELENGTHS)).endmembers
    library = pd.DataFrame(spectra.T, pd.Index(WAVELENGTHS, name="wavelength"), NAMES)
    library.to_csv("field.csv")
    farm = hsisub.simulate_scene(spectra[:3], shape=(60, 60), patch_size=10).abundances
    random = np.random.default_rng(0)
    for flight, growth in GROWTH.items():
        weights = farm * [growth, 1, 1]
        cube = weights / weights.sum(axis=2, keepdims=True) @ spectra[:3]
        if flight == "4-august":
            cube[10:16, 40:48] = spectra[3]
        cube += random.normal(0, 0.003, cube.shape)
        coords = {"wavelength": ("band", WAVELENGTHS)}
        hsisub.write_cube(xr.DataArray(cube, coords, ("y", "x", "band")), folder / f"{flight}.tif")


make_season(Path("flights"))
hsisub.analyze_batch("flights", "season", common=True, minor=True, library="field.csv", methods=[])

materials = pd.read_csv("season/common/inventory.csv", index_col="material")
print(materials[["name", "kind", "n_pixels"]], end="\n\n")
scenes = pd.read_csv("season/common/scenes.csv", index_col="folder")
print(scenes.filter(like="abundance_").set_axis(materials["name"], axis=1).round(3))

figure, axes = pyplot.subplots(len(materials), len(GROWTH), figsize=(8, 7), layout="constrained")
for column, flight in zip(axes.T, GROWTH, strict=True):
    abundances = hsisub.open_cube(f"season/{flight}/common_abundances.tif")
    column[0].set_title(flight)
    for band, ax in enumerate(column):
        image = ax.imshow(abundances[..., band], vmin=0, vmax=1)
        ax.set(xticks=[], yticks=[], ylabel=materials["name"].iloc[band])
        ax.label_outer()
figure.colorbar(image, ax=axes, label="Abundance", shrink=0.5)
figure.savefig("campaign.png")
