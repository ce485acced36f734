"""A rare material.

It fills 3 of 20,000 pixels, so no eigenvalue shows it.
"""

from matplotlib import pyplot

import hsisub

scene = hsisub.simulate_scene(5, shape=(125, 160), noise="photon", patch_size=12, n_rare_pixels=3)
result = hsisub.analyze(scene.cube, methods=["hysime", "bnp-pca"])

print(f"HySime counts {result.estimates['hysime'].n_endmembers} materials; there are 6.")
print("Planted at", [tuple(place) for place in scene.rare_pixels.tolist()])
print("Found at  ", sorted(result.rare_materials[0]))

# The sparse components follow the scene-wide ones, strongest first.
first_sparse = int(result.usage()["sparse"].argmax("component"))
figure, axes = pyplot.subplots(2, 2, figsize=(11, 8), layout="constrained")
result.plot.rare_pixels(ax=axes[0, 0])
result.anomaly_score().plot.imshow(ax=axes[0, 1], origin="upper")
result.plot.usage(component=first_sparse, ax=axes[1, 0])
result.plot.rare_spectra(ax=axes[1, 1])
figure.savefig("rare_material.png")
