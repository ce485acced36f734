"""The summary's lines on BNP-PCA and its rare materials, as (label, value, explanation)."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from hsisub.subspace.bnp.uniformity import is_informative

if TYPE_CHECKING:
    from hsisub.result import Analysis

Fact = tuple[str, str, str]

#: Materials, pixels or bands that a line names.
NAMED = 3


def rare_facts(result: Analysis) -> list[Fact]:
    """Return the line that stands beside the endmember count, if any pixel is rare."""
    if not (pixels := result.rare_pixels):
        return []
    details = result.estimates["bnp-pca"].details
    if not (materials := result.rare_materials):  # format 1
        places = ", ".join(map(str, pixels[:NAMED]))
        text = f"Rare materials or band faults. The strongest (row, column): {places}."
        return [("Rare pixels", f"{details['n_rare']:,}", text)]
    total = details["n_rare"] - details["n_band_faults"]
    size = f"{len(pixels):,} of {total:,} rare pixels" if total > len(pixels) else None
    places = "; ".join(f"{_count(len(each), 'pixel')} at {each[0]}" for each in materials[:NAMED])
    text = (
        f"{_count(len(materials), 'rare material')} in {size or _count(total, 'pixel')}, besides "
        f"the scene's main ones. The strongest (row, column): {places}."
    )
    return [("Rare", f"+{len(materials)}", text)]


def band_fault_facts(result: Analysis) -> list[Fact]:
    """Return the line on the mild band faults that BNP-PCA met."""
    details = result.estimates["bnp-pca"].details if "bnp-pca" in result.estimates else {}
    if not (count := details.get("n_band_faults")):
        return []
    bands = details["rare_fault_bands"]
    commonest = Counter(result.bands.used[bands[bands >= 0]] + 1).most_common(NAMED)
    names = ", ".join(str(band) for band, _ in commonest)
    text = (
        f"Pixels that stand out in only a few bands, most often in band{'s' * (len(commonest) > 1)}"
        f" {names}. They stay in the analysis, but are not listed as rare materials."
    )
    return [("Band faults", f"{count:,}", text)]


def bnp_facts(result: Analysis) -> list[Fact]:
    """Return the line on what BNP-PCA's dimension rests on."""
    if "bnp-pca" not in result.estimates:
        return []
    found = result.estimates["bnp-pca"]
    details = found.details
    sound = is_informative(details["k_ks"], found.dimension, result.n_bands)
    verdict = f", is {details['k_ks']}" if sound else f" = {details['k_ks']}, is uninformative here"
    text = (
        f"Its chain ran on {details['n_sampled']:,} pixels. With weak and sparse components it "
        f"counts {details['k_map']} (k_map). The paper's other count, k_ks{verdict}."
    )
    return [("BNP-PCA", str(found.dimension), text)]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
