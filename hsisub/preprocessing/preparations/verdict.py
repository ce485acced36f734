"""What a scene's preparations mean for its answer: the warnings, and a limit on the confidence."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from hsisub.preprocessing.preparations import kinds
from hsisub.preprocessing.preparations.kinds import Preparation
from hsisub.preprocessing.whiteness import Whiteness
from hsisub.preprocessing.whitening import Noise

#: Components that must be left to the noise before the rank is trusted. If data were reduced to
#: fewer components than they have, the last one or two pass for noise.
MIN_NOISE_COMPONENTS = 4


@dataclass(frozen=True)
class Verdict:
    """The effect of the preparations; by default none.

    Attributes
    ----------
    max_confidence, reason
        The highest confidence that the count may have, and why.
    explains_noise
        Whether the noise model fails because of them. The usual advice, to try another model, is
        then of no use.
    """

    warnings: list[str] = field(default_factory=list)
    max_confidence: Literal["high", "medium", "low"] = "high"
    reason: str = ""
    explains_noise: bool = False

    @classmethod
    def of(
        cls,
        found: list[Preparation],
        noise: Noise,
        whiteness: Whiteness,
        *,
        count: int,
        dimension: int,
        is_linear: bool,
    ) -> Verdict:
        """Judge a scene's `count` of main materials.

        It `is_linear` if the count is that of a linear mixture, and so comes from the eigenvalues.
        """
        n_bands = len(noise.whitener)
        noise_fails = bool(whiteness.warnings(noise.kind))
        # A mixture has one more material than components, or as many if it is shaded.
        has_clear_rank = count - dimension in (0, 1) and n_bands - dimension >= MIN_NOISE_COMPONENTS
        is_plain_mixture = is_linear and has_clear_rank and not noise_fails
        unsaid = []
        if is_plain_mixture:  # whitening harms nothing then, and a simulation's noise is often 1
            unsaid.append(kinds.WHITENED)
        if noise.filler is not None and noise.warnings and whiteness.is_white:
            unsaid.append(kinds.SMOOTHED)  # the fit allowed for the filter, and has said so itself
        warnings = [each.warning for each in found if each not in unsaid]

        harmful = [each for each in found if not (each.keeps_rank and is_plain_mixture)]
        if not harmful:
            return cls(warnings)
        worst = harmful[0]
        explains_noise = noise_fails and worst.upsets_noise
        # Components weaker than the noise were counted, and a preparation makes many such.
        is_inflated = count > dimension + 1 and not worst.keeps_rank
        is_unusable = worst.max_confidence == "low" and not is_plain_mixture
        is_low = explains_noise or is_inflated or is_unusable
        limit: Literal["medium", "low"] = "low" if is_low else "medium"
        return cls(warnings, limit, worst.reason(is_low=is_low), explains_noise)
