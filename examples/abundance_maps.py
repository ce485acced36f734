"""Abundance maps.

Each main and minor material's abundance in every pixel, and what they leave unexplained.
"""

import hsisub

cube = hsisub.datasets.load("indian_pines")
result = hsisub.analyze(cube, methods=[])  # main and minor materials need no method
print(f"{result.n_endmembers} endmembers, with {result.confidence} confidence.")
print(result.inventory()[["kind", "n_pixels", "angle"]].round(1))

hsisub.write_cube(result.abundances(minor=True), "abundances.tif")

maps = result.plot.abundances(minor=True)
maps.flat[0].figure.savefig("abundances.png")
result.plot.misfit(minor=True).figure.savefig("misfit.png")
