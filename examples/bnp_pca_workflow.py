"""The BNP-PCA paper's workflow.

As in its section 7.2: subsample, whiten, compare the methods, plot the sharpness. The paper uses a
crop of Cuprite; `hsisub.datasets.load("cuprite_crop")` downloads a similar one.
"""

from matplotlib import pyplot

import hsisub
from hsisub import preprocessing

cube = hsisub.datasets.load("indian_pines")

# This scene has lost its water bands already; drop its noisy ends too.
cube = preprocessing.drop_bad_bands(cube, drop_bands=[0, 1, 198, 199])
print(cube.attrs["dropped_bands"])

# Every second line and sample, whitened by HySime's regression noise. MIBS is Minka's criterion.
result = hsisub.analyze(
    cube,
    stride=2,
    noise="regression",
    methods=["hysime", "mibs", "ovpca", "bnp-pca"],
    method_options={"bnp-pca": {"variant": "published", "n_sweeps": 300, "burn_in": 100}},
)
print(result)

# The subspace came from a quarter of the pixels, but the pictures show them all.
figure, axes = pyplot.subplots(1, 2, figsize=(12, 4), width_ratios=(2, 1), layout="constrained")
result.plot.sharpness(ax=axes[0])
result.plot.usage(ax=axes[1])
figure.savefig("sharpness.png")

figure, axes = pyplot.subplots(2, 5, figsize=(16, 7), layout="constrained")
for row, basis in zip(axes, ("pca", "bnp-pca"), strict=True):
    result.plot.components(basis=basis, ax=row)
    row[0].set_ylabel(f"{basis.upper()}\nLine")
figure.savefig("components.png")
