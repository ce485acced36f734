"""The workflow of the BNP-PCA paper: remove bands, subsample, whiten, compare, score sharpness."""

import hsisub
from hsisub import preprocessing

cube = hsisub.datasets.load("indian_pines")

# This scene has lost its water bands already; drop its noisy ends too.
cube = preprocessing.drop_bad_bands(cube, drop_bands=[0, 1, 198, 199])
print(cube.attrs["dropped_bands"])

sample = preprocessing.select_pixels(cube, max_pixels=1250)
noise = preprocessing.estimate_noise(cube, "regression")
white = preprocessing.whiten(sample, noise)

# The noise of the whitened pixels has a deviation of 1.
result = hsisub.analyze(white, noise=1.0)
print(result.to_dataframe())
details = result.estimates["bnp-pca"].details
print(f"The paper's estimates: MAP {details['k_map']}, Kolmogorov-Smirnov {details['k_ks']}")

# The subspace came from a sample, but it applies to the whole image.
sharpness = result.sharpness(preprocessing.whiten(cube, noise), n_components=10)
print(sharpness.round(1))
