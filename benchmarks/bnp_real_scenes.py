"""BNP-PCA's dimension over five seeds on real scenes, and the time of a default `analyze`."""

import argparse
import time

import numpy as np

import hsisub


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", help="files or sample names; by default three samples")
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    for name in args.scenes or ["jasper_ridge", "cuprite_crop", "indian_pines"]:
        load = hsisub.datasets.load if name in hsisub.datasets.names() else hsisub.open_cube
        cube = load(name)
        for noise in "auto", "regression":
            rows = []
            for seed in range(args.seeds):
                began = time.perf_counter(), time.process_time()
                found = hsisub.analyze(cube, noise=noise, seed=seed).estimates["bnp-pca"]
                seconds = time.perf_counter() - began[0], time.process_time() - began[1]
                wide = np.median(found.details["traces"].n_scene_wide)
                counts = [found.details[key] for key in ("k_map", "k_ks", "n_rare")]
                rows.append([found.dimension, wide, *counts, len(found.warnings), *seconds])
            print(f"{name}, {noise} noise")
            labels = ["dimension", "scene-wide", "k_map", "k_ks", "rare pixels", "warnings"]
            for label, values in zip(
                [*labels, "seconds", "CPU seconds"], np.array(rows).T, strict=True
            ):
                print(
                    f"  {label:12}" + "".join(f"{round(value, 1):7g}" for value in values),
                    flush=True,
                )


if __name__ == "__main__":
    main()
