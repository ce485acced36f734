"""How often a library gives the right name, beside the plain spectral angle and `rival_scores`.

The score's constants were chosen with USGS's 1995 minerals (seed 0), the Cuprite crop, HySU and
part of Santa Barbara in view. Berlin and USGS's later minerals played no part.
"""

import re
import warnings
from collections import Counter

import numpy as np
from common import REAL_FILES, best_seconds, data_folder, verdict
from rival_scores import rival_scores

import hsisub
from hsisub.materials.libraries import naming
from hsisub.materials.libraries.radiance import is_radiance
from hsisub.preprocessing.bands import Bands

#: The rows of USGS's 224 bands that the Cuprite crop keeps: all but the ends and the water windows.
CUPRITE_BANDS = np.r_[2:103, 113:147, 167:220]
#: The 1995 library has this many minerals, and then some plants.
N_MINERALS = 481
SEEDS = range(1, 6)


def library(file):
    return hsisub.open_library(data_folder() / file)


def scores_of(spectra, references):
    """Return our scores and the angles, for spectra on the references' own bands."""
    bands = Bands(np.arange(spectra.shape[1]), wavelengths=references["wavelength"].values)
    return naming.match(spectra, bands, references)


def in_the_field(spectra, nm, seed):
    """60 % of each spectrum on a smooth soil, with a tilt of up to 10 % and noise of 0.001."""
    rng, x = np.random.default_rng(seed), (nm - 400) / 2100
    soil = 0.12 + 0.25 * (1 - np.exp(-x / 0.25))
    tilt = 1 + rng.uniform(-0.1, 0.1, (len(spectra), 1)) * (2 * x - 1)
    return (0.6 * spectra + 0.4 * soil) * tilt + rng.normal(0, 0.001, spectra.shape)


def right(scores, labels, truth, is_hidden):
    """Return the percentages with the right label first, and among the best three."""
    best = labels[naming.ranked(np.where(is_hidden, -np.inf, scores), 3)]
    return 100 * np.array([np.mean(best[:, 0] == truth), np.mean((best == truth[:, None]).any(1))])


def show_rivals(draws, references, labels, truth, is_hidden):
    """Print how often each rival puts the right label first, over some draws of the spectra."""
    nm = references["wavelength"].values
    found = [rival_scores(each, references.values, nm) for each in draws]
    for name in found[0]:
        first = np.mean([right(each[name], labels, truth, is_hidden)[0] for each in found])
        print(f"    {name}: {first:.0f}")


def named(scores, references, is_hidden):
    """Return the names that the inventory would give, without the hidden references."""
    suggestions = naming.suggest(np.where(is_hidden, -np.inf, scores), references)
    return np.array([each.name for each in suggestions], dtype=object)


def mineral_of(names):
    return np.array([re.split(r"\s", name)[0] for name in names], dtype=object)


def minerals(title, references, rows, is_hidden):
    """Match some of a library's minerals, pure and in the field, with the rest of it."""
    labels, nm = mineral_of(references["name"].values), references["wavelength"].values
    pure, truth = references.values[rows], labels[rows]
    print(f"\n{title}: {len(rows)} spectra; the right mineral first / among three, in %")
    for condition, draws in (
        ("pure", [pure]),
        ("in the field", [in_the_field(pure, nm, seed) for seed in SEEDS]),
    ):
        found = [scores_of(each, references) for each in draws]
        ours = np.mean([right(each.score, labels, truth, is_hidden) for each in found], axis=0)
        angle = np.mean([right(-each.angle, labels, truth, is_hidden) for each in found], axis=0)
        print(
            f"  {condition}: {ours[0]:.0f} / {ours[1]:.0f}; angle {angle[0]:.0f} / {angle[1]:.0f}"
        )
        show_rivals(draws, references, labels, truth, is_hidden)
        names = np.array([named(each.score, references, is_hidden) for each in found])
        is_right = np.array([mineral_of(each) == truth for each in names])
        without = np.array(
            [named(each.score, references, labels == truth[:, None]) for each in found]
        )
        print(
            f"    named {np.mean(names != ''):.0%}, of those right"
            f" {is_right[names != ''].mean():.0%};"
            f" named although the mineral is not in the library {np.mean(without != ''):.0%}"
        )
    return ours[0]


def usgs():
    old = library("usgs_library/USGS_1995_Library.mat")
    labels = mineral_of(old["name"].values)
    counts = Counter(labels)
    rows = np.flatnonzero([counts[label] >= 3 for label in labels])
    is_itself = rows[:, None] == np.arange(len(old))
    first = minerals("USGS 1995, 188 bands", old[:, CUPRITE_BANDS], rows, is_itself)
    print(f"  Target 72 % in the field: {verdict(first >= 72)}")
    minerals("USGS 1995, all 224 bands", old, rows, is_itself)

    # Later samples of those minerals, which have every band, against the 1995 library.
    later = library("usgs_library/s06av95a_envi.sli")[:, CUPRITE_BANDS].dropna("spectrum")
    samples = {tuple(name.split()[:2]) for name in old["name"].values}
    is_new = [
        name.split()[0] in counts and tuple(name.split()[:2]) not in samples
        for name in later["name"].values
    ]
    names = [*old["name"].values, *later["name"].values[is_new]]
    both = hsisub.open_library(
        np.vstack([old[:, CUPRITE_BANDS], later[is_new]]), wavelengths=later["wavelength"]
    ).assign_coords(name=("spectrum", np.array(names, object)))
    is_later = np.arange(len(both)) >= len(old)
    minerals("Samples added after 1995", both, np.flatnonzero(is_later), is_later)
    return old


def by_class(title, references, is_hidden, levels):
    found = scores_of(references.values, references)
    print(f"\n{title}: {len(references)} spectra; the right class first, in %")
    for level in levels:
        labels = references[level].values
        ours, angle = (right(s, labels, labels, is_hidden)[0] for s in (found.score, -found.angle))
        commonest = 100 * max(Counter(labels).values()) / len(labels)
        without = named(found.score, references, is_hidden | (labels == labels[:, None]))
        print(
            f"  {level} ({len(set(labels))} classes): {ours:.0f}; angle {angle:.0f}; always the "
            f"commonest {commonest:.0f}; named without its class {np.mean(without != ''):.0%}"
        )
        show_rivals([references.values], references, labels, labels, is_hidden)


def cities(decoys):
    pixels = library("santa_barbara/roberts2017_urban.sli").dropna("band", how="all")
    pixels = pixels[pixels["Scale"] == "7_5m"]
    polygons = pixels["Polygon_Unit_ID"].values
    same_polygon = polygons == polygons[:, None]
    by_class("Santa Barbara, polygons left out", pixels, same_polygon, ["Level_2", "Level_3"])
    bands = Bands(np.arange(pixels.sizes["band"]), wavelengths=pixels["wavelength"].values)
    is_plant = np.arange(len(decoys)) >= N_MINERALS
    names = named(naming.match(pixels.values, bands, decoys).score, decoys, is_plant)
    print(f"  named after a USGS mineral: {np.mean(names != ''):.0%}")
    berlin = library("berlin_library/library_berlin.sli")
    by_class("Berlin, each left out", berlin, np.eye(len(berlin), dtype=bool), ["level_3"])


def scenes(decoys):
    cuprite = hsisub.analyze(
        data_folder() / REAL_FILES["cuprite_crop"],
        wavelengths=decoys["wavelength"][CUPRITE_BANDS],
        keep_flagged=True,
        methods=[],
    )
    for title, references in (
        ("1995", decoys),
        ("usgs", library("usgs_library/s06av95a_envi.sli")),
    ):
        print(f"\nThe Cuprite crop, by the library {title}")
        print(cuprite.inventory(library=references)[["name", "kind", "candidates"]].to_string())

    field = library("hysu/DLR_HySU_SVC_ASCII.txt")
    found = hsisub.analyze(data_folder() / REAL_FILES["hysu"], methods=[]).endmembers(
        n_endmembers=6
    )
    bands = Bands(np.arange(found.sizes["band"]), wavelengths=found["wavelength"].values)
    own, other = (naming.match(found.values, bands, each) for each in (field, decoys))
    truth = own.angle.argmin(axis=1)  # the six targets are 5 degrees or more apart
    assert len(set(truth)) == 6
    ours = np.sum(np.hstack([own.score, other.score]).argmax(axis=1) == truth)
    angle = np.sum(np.hstack([own.angle, other.angle]).argmin(axis=1) == truth)
    print(f"\nHySU among 498 decoys: {ours} of 6 {verdict(ours >= 5)}; angle {angle}")


def radiance():
    everything = library("usgs_library/s06av95a_envi.sli")
    nm = everything["wavelength"].values
    wrong = sum(bool(is_radiance(each[None], nm)) for each in everything.values)
    print(
        f"\nUSGS spectra that would be taken for radiance, each alone: {wrong} of {len(everything)}"
    )


def speed(decoys):
    rng, nm = np.random.default_rng(0), np.arange(400.0, 2501)
    wanted = decoys[:20, CUPRITE_BANDS]
    fine = np.array([np.interp(nm, *each) for each in _sorted(decoys)])
    works = {}
    for title, values, centres in (
        ("on the same 224 bands", decoys.values, decoys["wavelength"].values),
        ("resampled from 2,101 bands", fine, nm),
    ):
        many = values[rng.integers(len(values), size=10_000)] * rng.uniform(0.9, 1.1, (10_000, 1))
        references = hsisub.open_library(many, wavelengths=centres)
        works[title] = lambda references=references: hsisub.match_spectra(wanted, references)
    print("\n20 spectra against 10,000")
    for title, seconds in best_seconds(works, 3).items():
        print(f"  {title}: {seconds:.2f} s {verdict(seconds < 1)}")


def _sorted(references):
    ordered = references.sortby("wavelength")
    return ((ordered["wavelength"].values, each) for each in ordered.values)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hsisub.CubeWarning)
    usgs_1995 = usgs()
    cities(usgs_1995)
    scenes(usgs_1995)
    radiance()
    speed(usgs_1995)
