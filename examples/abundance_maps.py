"""Abundance maps.

Each material's typical spectrum, and its share of every pixel.
"""

from matplotlib import pyplot

import hsisub

cube = hsisub.datasets.load("indian_pines")
result = hsisub.analyze(cube, methods=[])  # the recommendation needs no method
print(f"{result.n_endmembers} endmembers, with {result.confidence} confidence.")
print(result.reasons["n_endmembers"])

endmembers = result.endmembers()
abundances = result.abundances()
hsisub.write_cube(abundances, "abundances.tif")

count = result.n_endmembers
layout = [["spectra"] * count, list(range(count))]
figure, axes = pyplot.subplot_mosaic(layout, figsize=(11, 6.4), layout="constrained")
result.plot.endmembers(endmembers, ax=axes["spectra"])
for number, spectrum in enumerate(endmembers):
    image = axes[number].imshow(abundances[..., number], vmin=0, vmax=1)
    axes[number].plot(spectrum["column"], spectrum["row"], "r+")
    axes[number].set_title(f"{number + 1}: {spectrum['share'].item():.0%} of the scene")
figure.colorbar(image, ax=axes[count - 1], label="Abundance")
figure.savefig("abundances.png")
