"""Abundance maps.

From a cube to a map of each material.
"""

import numpy as np
import spectral
from matplotlib import pyplot

import hsisub

cube = hsisub.datasets.load("indian_pines")
result = hsisub.analyze(cube, methods=[])  # the recommendation needs no method
endmembers = result.endmembers()
print(f"{result.n_endmembers} endmembers. {result.reasons['n_endmembers']}")

# Unmix in the subspace that the endmembers span. A constant band makes the shares sum to 1.
scores = result.transform(n_components=result.n_endmembers - 1).values
scores = np.dstack([scores, np.ones(scores.shape[:2])])
abundances = spectral.unmix(scores, scores[endmembers["row"], endmembers["column"]])
print(f"{np.mean(abundances > -0.05):.0%} of the abundances are above -0.05.")

figure, axes = pyplot.subplots(1, result.n_endmembers, figsize=(12, 3.2), layout="constrained")
for number, ax in enumerate(axes):
    image = ax.imshow(abundances[..., number], vmin=0, vmax=1)
    ax.set(title=f"Endmember {number + 1}", xlabel="Sample", ylabel="Line")
    ax.label_outer()
figure.colorbar(image, ax=axes, label="Abundance")
figure.savefig("abundances.png")
