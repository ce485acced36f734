"""Section 7.2 of Elvira, Chainais and Dobigeon (2017): counts and sharpness on Cuprite.

The paper subsamples its crop by 2 to 1,250 pixels and whitens as HySime does. Ours has 1,125
pixels at that stride, and may show other ground.
"""

import argparse

import numpy as np
import pandas as pd
from common import real_scene

import hsisub

PAPER = {"HySime": 10, "Minka": 25, "OVPCA": 23, "MAP": 25, "KS": 13, "PCA sharper": 3}
CHAINS = {
    "published": {"variant": "published", "n_sweeps": 1000, "burn_in": 100},
    "default": {},
}


def run(cube, chain, seed):
    result = hsisub.analyze(
        cube,
        stride=2,
        noise="regression",
        methods=["hysime", "mibs", "ovpca", "bnp-pca"],
        method_options={"bnp-pca": chain},
        seed=seed,
    )
    found = result.estimates
    sharpness = result.sharpness(cube[::2, ::2]).dropna()
    # The two bases order their components differently, so ranks are compared too.
    ranked = np.sort(sharpness.to_numpy(), axis=0)
    return {
        "HySime": found["hysime"].n_endmembers,
        "Minka": found["mibs"].dimension,
        "OVPCA": found["ovpca"].dimension,
        "MAP": found["bnp-pca"].details["k_map"],
        "KS": found["bnp-pca"].details["k_ks"],
        "PCA sharper": np.sum(sharpness["pca"] > sharpness["bnp-pca"]),
        "by rank": np.sum(ranked[:, 0] > ranked[:, 1]),
        "of": len(sharpness),
        "dimension": found["bnp-pca"].dimension,
        **{f"{basis} total": sharpness[basis].sum() for basis in sharpness},
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, cube = range(parser.parse_args().seeds), real_scene("cuprite_crop")
    rows = {f"{name}, seed {n}": run(cube, CHAINS[name], n) for name in CHAINS for n in seeds}
    print(
        pd.DataFrame({"paper": PAPER, **rows}).T.to_string(float_format="{:.0f}".format, na_rep="")
    )


if __name__ == "__main__":
    main()
