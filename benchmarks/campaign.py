"""One set of materials for many scenes: its accuracy, what it finds, and how it scales.

    python benchmarks/campaign.py [jasper] [planted] [potsdam] [runs] [scale] [--output DIR]

`potsdam` runs the command line, and keeps its results in `--output` if that is given.
"""

import argparse
import filecmp
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import planted_scenes
import rasterio
from common import data_folder, measure, report, verdict
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment

import hsisub

PLANTED_IN = ("jasper_ridge", "indian_pines", "sandiego_plane", "los-angeles-2")
SEEDS = range(100, 108, 2)  # even seeds plant one mineral
POTSDAM_CLASSES = ("roof", "pavement", "low vegetation", "tree", "soil", "water")


def tiles_of(cube, n_rows, n_columns):
    strips = np.array_split(cube, n_rows)
    return [tile for strip in strips for tile in np.array_split(strip, n_columns, axis=1)]


def analysed(tiles):
    return [hsisub.analyze(tile, methods=[], keep_flagged=True) for tile in tiles]


def abundance_error(found, truth):
    """The RMS error over all tiles' pixels, under the one best pairing of the materials."""
    found, truth = (np.vstack([a.reshape(-1, a.shape[2]) for a in each]) for each in (found, truth))
    errors = np.nanmean((found[:, :, None] - truth[:, None]) ** 2, axis=0)
    return np.sqrt(errors[linear_sum_assignment(errors)].mean())


def jasper(_):
    cube = planted_scenes.scene("jasper_ridge")
    truth = loadmat(data_folder() / "jasper/Jasper_GT.mat")["A"].reshape(4, 100, 100).T
    whole = analysed([cube])[0].abundances().values
    print(f"The whole scene: {abundance_error([whole], [truth]):.3f}")
    for layout in ((3, 2), (2, 3), (6, 1), (1, 6), (3, 4)):
        tiles, truths = tiles_of(cube, *layout), tiles_of(truth, *layout)
        results = analysed(tiles)
        common = hsisub.combine(results, methods=[])
        error = abundance_error([common.abundances(tile).values for tile in tiles], truths)
        # Each tile's own endmembers, with the true count, and paired with the truth tile by tile.
        own = [each.abundances(n_endmembers=4).values for each in results]
        alone = np.sqrt(
            np.mean([abundance_error([a], [b]) ** 2 for a, b in zip(own, truths, strict=True)])
        )
        print(
            f"{layout}: {common.n_endmembers} main materials, {common.n_endmembers_with_minor} in "
            f"all, error {error:.3f} {verdict(common.n_endmembers == 4 and error <= 0.04)}; "
            f"each tile alone, asked for 4: {alone:.3f}"
        )


def planted(_):
    """Plant a mineral as `inventory.py` does, and cut the scene into twelve tiles."""
    for name in PLANTED_IN:
        angles, n_pointed, sizes = [], 0, []
        for seed in SEEDS:
            cube, (mineral,) = planted_scenes.planted(name, seed)
            is_planted = (cube != planted_scenes.scene(name)).any(axis=2)
            tiles = tiles_of(cube, 3, 4)
            common = hsisub.combine(analysed(tiles), methods=[])
            to_each = planted_scenes.angles(
                mineral[common.bands.used], common.endmembers(minor=True)
            )[0]
            maps = (common.abundances(tile, minor=True)[..., to_each.argmin()] for tile in tiles)
            richest = np.argmax([float(each.mean()) for each in maps])
            n_pointed += bool(tiles_of(is_planted, 3, 4)[richest].any())
            angles.append(to_each.min())
            sizes.append(len(to_each))
        print(
            f"{name}: within 3 degrees {np.sum(np.array(angles) <= 3)} of {len(SEEDS)} "
            f"({np.round(angles, 1)}); its tile is the richest {n_pointed}; "
            f"{np.mean(sizes):.1f} materials"
        )


def potsdam(output):
    folder = data_folder() / "potsdam"
    tiles = sorted(folder.glob("*.tif"))
    command = [sys.executable, "-m", "hsisub", "batch", *map(str, tiles), "-o", str(output)]
    subprocess.run([*command, "--common"], check=True, stderr=subprocess.DEVNULL)
    common = hsisub.load(output / "common")
    print(common.inventory()[["kind", "n_pixels", "angle"]].to_string())

    def leading(file):
        abundances = hsisub.open_cube(file).values
        return np.where(np.isnan(abundances[..., 0]), -1, np.nan_to_num(abundances).argmax(axis=2))

    def labels_of(tile):
        with rasterio.open(folder / "labels" / f"label_{tile.name}") as file:
            return np.nan_to_num(file.read(1)).astype(int)

    labels = np.array([labels_of(tile) for tile in tiles])
    with_minor = [
        common.abundances(tile, minor=True).fillna(0).argmax("endmember") for tile in tiles
    ]
    maps = {
        "common_abundances": [leading(output / t.stem / "common_abundances.tif") for t in tiles],
        "with the minor materials": with_minor,
        "each tile's own abundances": [leading(output / t.stem / "abundances.tif") for t in tiles],
        "always the commonest class": np.zeros_like(labels),
    }
    is_labelled = (labels >= 1) & (labels <= len(POTSDAM_CLASSES))
    classes = np.array(POTSDAM_CLASSES)[labels[is_labelled] - 1]
    print(pd.crosstab(np.array(maps["common_abundances"])[is_labelled] + 1, classes).to_string())
    tile_of = np.indices(labels.shape)[0][is_labelled]
    for title, materials in maps.items():
        # A material stands for its commonest class in the other tiles.
        materials, n_right = np.array(materials)[is_labelled], 0
        for tile in range(len(tiles)):
            is_held_out = tile_of == tile
            class_of = pd.crosstab(materials[~is_held_out], classes[~is_held_out]).idxmax(axis=1)
            n_right += np.sum(
                class_of.reindex(materials[is_held_out]).values == classes[is_held_out]
            )
        print(f"{title}: {n_right / len(classes):.0%} of {len(classes):,} labelled pixels")


def runs(output):
    """Run six Potsdam tiles in one process; then in reverse on two workers, killed and resumed."""
    tiles = [str(path) for path in sorted((data_folder() / "potsdam").glob("*.tif"))[:6]]
    batch = [sys.executable, "-m", "hsisub", "batch", "--common", "--method", "hysime", "-o"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run([*batch, output / "plain", *tiles], check=True, **quiet)
    command = [*batch, output / "killed", *tiles[::-1], "--workers", "2"]
    for awaited in ("*/scene.json", "*/common_misfit.tif"):  # once in each pass
        with subprocess.Popen(command, start_new_session=True, **quiet) as process:
            while process.poll() is None and not any((output / "killed").glob(awaited)):
                time.sleep(0.01)
            os.killpg(process.pid, signal.SIGKILL)
    subprocess.run(command, check=True, **quiet)
    for pattern in ("common/*.csv", "*/common_*.tif"):
        files = [path.relative_to(output / "plain") for path in (output / "plain").glob(pattern)]
        n_same = sum(filecmp.cmp(output / "plain" / f, output / "killed" / f, False) for f in files)
        print(f"{pattern}: {n_same} of {len(files)} files are identical")


def scale(output):
    """Combine 200 and 2,000 saved results: those of 48 real tiles, again and again."""
    tiles = tiles_of(planted_scenes.scene("indian_pines"), 6, 8)
    for number, result in enumerate(analysed(tiles)):
        result.save(output / "tiles" / str(number))
    few, many = (measure(__file__, "--combine", output / "tiles", count) for count in (200, 2000))
    print(f"200 results: {few}\n2,000 results: {many}")


def combine_saved(folder, count):
    saved = sorted(folder.iterdir())
    report(
        lambda: (
            hsisub.combine(hsisub.load(saved[n % len(saved)]) for n in range(count)).n_endmembers
        )
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--output", type=Path)
    parser.add_argument("--combine", nargs=2, help=argparse.SUPPRESS)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore")
    if chosen.combine:
        combine_saved(Path(chosen.combine[0]), int(chosen.combine[1]))
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        for part in (jasper, planted, potsdam, runs, scale):
            if not chosen.parts or part.__name__ in chosen.parts:
                print(f"\n{part.__name__}", flush=True)
                part(chosen.output or Path(scratch))
