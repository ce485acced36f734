"""How white the noise is after whitening.

In: the whitened eigenvalues of ``n`` pixels, and the signal's dimension ``k``. Out: two figures for
the ``m`` eigenvalues ``l`` beyond it, with ``f = n - 1 - k`` degrees of freedom::

    level         = mean(l) n / f
    excess spread = sqrt(max(var(l) / mean(l)^2 - (m - 1) / f, 0))

Sampling alone gives the eigenvalues of white noise the relative variance ``(m - 1) / f`` (Marchenko
and Pastur 1967). So a right noise model has a level of 1 and no excess spread. The limits on them
are our own rule.
"""

from __future__ import annotations

from dataclasses import dataclass

from hsisub.preprocessing.whitening import Spectrum

#: The noise is white if |level - 1| and the excess spread are both under this. That moves no count,
#: and simulated noise stays within it.
WHITE_TOLERANCE = 0.1
#: |level - 1| from which the counts are biased, and a warning is given. Real scenes stay under it.
MAX_LEVEL_ERROR = 0.5
#: The same for the excess spread. Real scenes leave 0.10 to 0.25.
MAX_EXCESS_SPREAD = 0.3


@dataclass(frozen=True)
class Whiteness:
    """The eigenvalues beyond the signal, compared with those of white noise of variance 1.

    Attributes
    ----------
    level
        Their mean: 1 when the noise has the stated size.
    excess_spread
        Their relative deviation beyond what sampling explains (Marchenko and Pastur 1967): 0
        for white noise.
    """

    level: float
    excess_spread: float

    @classmethod
    def of(cls, spectrum: Spectrum, dimension: int) -> Whiteness:
        """Measure what `dimension` components leave.

        Examples
        --------
        >>> import numpy as np
        >>> Whiteness.of(Spectrum(np.array([50.0, 1.5, 0.5]), np.eye(3), 10**6), 1).is_white
        False
        """
        rest = spectrum.eigenvalues[dimension:]
        freedom = max(spectrum.n_pixels - 1 - dimension, 1)
        if not rest.any():
            return cls(0.0, 0.0)
        excess = rest.var() / rest.mean() ** 2 - (len(rest) - 1) / freedom
        level = rest.mean() * spectrum.n_pixels / freedom
        return cls(float(level), float(max(excess, 0) ** 0.5))

    @property
    def is_white(self) -> bool:
        """Whether level and spread are both within 10 % of white noise."""
        return abs(self.level - 1) < WHITE_TOLERANCE and self.excess_spread < WHITE_TOLERANCE

    @property
    def is_far_from_white(self) -> bool:
        """Whether level or spread is far enough off to bias the counts."""
        is_near = abs(self.level - 1) < MAX_LEVEL_ERROR and self.excess_spread < MAX_EXCESS_SPREAD
        return not is_near

    def describe(self) -> str:
        """Say how white the remaining noise is, with the figure that is farther off.

        Examples
        --------
        >>> Whiteness(level=1.02, excess_spread=0.12).describe()
        'The remaining noise is nearly white (12 % excess spread).'
        >>> Whiteness(level=1.8, excess_spread=0.12).describe()
        'The remaining noise is not white (1.8 times the expected variance).'
        """
        if self.is_white:
            return "The remaining noise is white."
        is_level_worse = abs(self.level - 1) > self.excess_spread
        figure = self._level_text if is_level_worse else self._spread_text
        verdict = "not white" if self.is_far_from_white else "nearly white"
        return f"The remaining noise is {verdict} ({figure})."

    def warnings(self, kind: str) -> list[str]:
        """Warn when a noise model of this `kind` is far enough off to bias the counts."""
        if kind == "noise-free" or not self.is_far_from_white:
            return []
        return [
            f"The {kind} noise model leaves noise that is not white ({self._level_text}, "
            f"{self._spread_text}). {noise_remedy(kind)}"
        ]

    @property
    def _level_text(self) -> str:
        return f"{self.level:.2g} times the expected variance"

    @property
    def _spread_text(self) -> str:
        return f"{100 * self.excess_spread:.0f} % excess spread"


def noise_remedy(kind: str) -> str:
    """Say what to do if a noise model of this `kind` fails; "auto" gives the first three."""
    if kind in ("diagonal", "correlated", "low-rank"):
        return "Drop the noisiest bands, or give a dark cube as the noise."
    return 'Try noise="auto".'
