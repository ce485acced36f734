"""Suggesting names for spectra from a library, or none. The rule is our own.

A spectrum's *contenders* are the references that score within `MARGIN` of its best one. It gets:

1. no name, if the best scores under `MIN_SCORE`;
2. the best one's name, if all contenders are samples of one material (see `material_of`);
3. else the finest class of the library that they all share, if there is one;
4. else no name.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import dropwhile, takewhile

import numpy as np
import xarray as xr

from hsisub._types import Floats, Integers
from hsisub.materials.libraries import placement
from hsisub.materials.libraries.matching import Scores, score_spectra
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.placement import label_of, on_bands, wavelengths_on

#: Chosen on the naming benchmark, where they keep about nine names in ten right.
MIN_SCORE = 0.7
MARGIN = 0.015
#: The matches that a suggestion keeps to show.
N_CANDIDATES = 3
#: Words in the name of a library's coordinate that make it a class, and not a date or a place.
_CLASS_WORDS = re.compile(
    r"class|level|type|categor|group|material|mineral|label|cover|genus", re.I
)
#: A library's only coordinate of text is its class too, unless its name has one of these.
_OTHER_WORDS = re.compile(r"date|time|note|remark|comment|file|path|source|author", re.I)
#: Names that say nothing without their number, so that "sample 1" and "sample 2" differ.
_GENERIC_NAME = re.compile(r"|endmember|spectrum|material|sample|site|plot|target|roi|class|em")


class RadianceMismatch(ValueError):
    """Radiance was to be matched with reflectance."""


@dataclass(frozen=True)
class Suggestion:
    """A `name`, which is empty if none fits, and the best matches as (name, score)."""

    name: str
    candidates: list[tuple[str, float]]
    #: The library's row of the best match.
    reference: int


def match(spectra: Floats, bands: Bands, library: xr.DataArray) -> Scores:
    """Score ``(spectrum, band)`` values on the bands used against a whole library."""
    references, label = on_bands(library, bands), label_of(library)
    is_shared = (np.isfinite(references).sum(axis=0) > 0) & np.isfinite(spectra).any(axis=0)
    placement.check_enough_bands(label, is_shared)
    wavelengths = wavelengths_on(library, bands)
    if mismatch := placement.radiance_mismatch(spectra, references, wavelengths):
        raise RadianceMismatch(f"{label}: {mismatch}")
    shared_wavelengths = None if wavelengths is None else wavelengths[is_shared]
    return score_spectra(spectra[:, is_shared], references[:, is_shared], shared_wavelengths)


def ranked(scores: Floats, count: int) -> Integers:
    """Return the ``(spectrum, rank)`` rows of the `count` best references."""
    return np.argsort(-scores, axis=1, kind="stable")[:, :count]


def suggest(scores: Floats, library: xr.DataArray) -> list[Suggestion]:
    """Apply the rule above to ``(spectrum, reference)`` scores."""
    names, classes = library["name"].values, class_columns(library)
    suggestions = []
    for row, best_rows in zip(scores, ranked(scores, N_CANDIDATES), strict=True):
        best = int(best_rows[0])
        contenders = np.flatnonzero(row >= row[best] - MARGIN)
        agreed = [each[best] for each in classes if (each[contenders] == each[best]).all()]
        is_one_material = len(set(map(material_of, names[contenders]))) == 1
        label = names[best] if is_one_material else next(filter(None, agreed), "")
        name = label if row[best] >= MIN_SCORE else ""
        suggestions.append(Suggestion(name, [(names[n], float(row[n])) for n in best_rows], best))
    return suggestions


def material_of(name: str) -> str:
    """Return a name's first words without digits, which leaves out its sample's number.

    Examples
    --------
    >>> material_of("Alunite GDS84 Na03"), material_of("s07_Red_tile_2"), material_of("Site 3")
    ('alunite', 'red tile', 'site 3')
    """
    words = re.split(r"[\s_]+", name.lower())
    material = " ".join(
        takewhile(_has_no_digit, dropwhile(lambda word: not _has_no_digit(word), words))
    )
    return name.lower() if _GENERIC_NAME.fullmatch(material) else material


def _has_no_digit(word: str) -> bool:
    return not re.search(r"\d", word)


def class_columns(library: xr.DataArray) -> list[np.ndarray]:
    """Return the library's classes, those with the most different values first."""
    texts = {
        str(name): coord.values
        for name, coord in library.coords.items()
        if coord.dims == ("spectrum",) and coord.dtype.kind == "O" and name != "name"
    }
    columns = [
        each
        for name, each in texts.items()
        if _CLASS_WORDS.search(name) or (len(texts) == 1 and not _OTHER_WORDS.search(name))
    ]
    # A class that all spectra have says nothing.
    return sorted((each for each in columns if len(set(each)) > 1), key=lambda c: -len(set(c)))
