"""What each preparation does to the answer, and what the user is told.

The count of a *plain mixture*, a linear one whose eigenvalues drop cleanly to white noise, is its
rank. A linear preparation keeps the rank, and so keeps the confidence. The count of any other scene
rests on the angles between spectra, which every preparation changes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

_NO_ZERO = (
    "They have no true zero, which the default abundance model needs: unmix with "
    'model="fully-constrained".'
)
_ORIGINAL = "analyse the spectra as they were before that step"


@dataclass(frozen=True)
class Preparation:
    """One thing that people do to spectra.

    Attributes
    ----------
    finding, advice
        The two parts of the warning: what was done, without a full stop, and the remedy.
    max_confidence
        The highest confidence that a count may have, unless `keeps_rank` applies.
    keeps_rank
        Whether a plain mixture is counted as if it had not been prepared.
    upsets_noise
        Whether it is the likely cause when the noise model fails.
    """

    finding: str
    advice: str
    max_confidence: Literal["medium", "low"] = "medium"
    keeps_rank: bool = True
    upsets_noise: bool = False

    @property
    def warning(self) -> str:
        """The finding and the advice."""
        return f"{self.finding}. {self.advice}"

    def reason(self, *, is_low: bool) -> str:
        """Say why the confidence is no higher than medium or low."""
        if is_low:
            return f"{self.finding}. Do not use this count of main materials; {_ORIGINAL}."
        return f"{self.finding}, which can move the count of main materials; {_ORIGINAL}."


SMOOTHED = Preparation(
    "The spectra were filtered along the bands, as by Savitzky-Golay or other smoothing",
    f"Smoothed noise can pass for signal, so the dimension may be far too high: {_ORIGINAL}. The "
    "components remove noise without a filter.",
    keeps_rank=False,
    upsets_noise=True,
)
DIFFERENTIATED = Preparation(
    "The spectra were differentiated along the bands, as by a Savitzky-Golay derivative filter",
    f"Filtered noise can pass for signal, so the dimension may be far too high: {_ORIGINAL}, and "
    'take the derivative afterwards. To unmix derivatives, use model="fully-constrained".',
    max_confidence="low",
    keeps_rank=False,
    upsets_noise=True,
)
REDUCED = Preparation(
    "The bands are components already, as PCA or MNF reduces spectra to",
    'Only noise="none" suits them, and noise="auto" chooses it; it needs some components that '
    f'hold only noise. Unmix them with model="fully-constrained", or better, {_ORIGINAL}.',
    max_confidence="low",
    upsets_noise=True,
)
WHITENED = Preparation(
    "The noise has a variance of 1 in every band, as in spectra that were whitened already",
    f"That changes the angles between materials: for their count and maps, {_ORIGINAL}.",
)
STANDARDISED = Preparation("The bands were standardised to mean 0 and variance 1", _NO_ZERO)
CENTRED = Preparation("The bands are centred on zero", _NO_ZERO)
STRETCHED = Preparation("The bands were each rescaled to the range 0-1 (min-max scaling)", _NO_ZERO)
RESCALED = Preparation(
    "The bands were each rescaled to a variance of 1",
    f"That changes the angles between materials: for their count and maps, {_ORIGINAL}.",
)
OFFSET = Preparation(
    "The spectra cross zero, as they do after centring, SNV, a derivative or subtracting an offset",
    _NO_ZERO,
)
CONTINUUM_REMOVED = Preparation(
    "The spectra are continuum-removed",
    "They do not mix linearly, so the dimension is too high and abundances are not fractions of "
    f"the ground: {_ORIGINAL}, and remove the continuum from the endmembers.",
    keeps_rank=False,
    upsets_noise=True,
)
NORMALISED = Preparation(
    "Each spectrum was normalised, as by SNV or to one length, sum or peak",
    f"Abundances are then not fractions of the ground, and the count may differ: {_ORIGINAL}. The "
    "default abundance model allows for brightness by itself.",
    keeps_rank=False,
)
