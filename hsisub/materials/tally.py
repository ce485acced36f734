"""Measuring endmembers that were found elsewhere in a sample of pixels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsisub._types import Floats
from hsisub.materials.inventory import Inventory
from hsisub.materials.mixtures import BAD_MISFIT, MisfitAllowance, Unmixer
from hsisub.materials.spectra import Endmembers
from hsisub.materials.typical import unit_length
from hsisub.subspace.base import SampledPixels


def tally(
    main: Endmembers,
    minor: Endmembers,
    notes: list[str],
    pixels: Floats,
    *,
    n_pixels: int,
    allowance: MisfitAllowance,
    has_angles: bool,
) -> Inventory:
    """Return the inventory of these endmembers in `pixels`, a sample of `n_pixels`."""
    spectra = np.vstack([main.spectra, minor.spectra])
    is_minor = np.arange(len(spectra)) >= len(main.spectra)
    alone = Unmixer(main.spectra, is_minor[~is_minor], allowance)(pixels)
    together = Unmixer(spectra, is_minor, allowance)(pixels)
    areas = np.bincount(together.abundances.argmax(axis=1), minlength=len(spectra))
    mean_abundance = together.abundances.mean(axis=0)
    badly = [
        float(np.mean(each.misfit > BAD_MISFIT)) if has_angles else None
        for each in (alone, together)
    ]
    return Inventory(
        main=replace(main, mean_abundance=alone.abundances.mean(axis=0)),
        minor=replace(minor, mean_abundance=mean_abundance[is_minor]),
        n_pixels=np.round(areas * n_pixels / len(pixels)).astype(np.int64),
        mean_abundance=mean_abundance,
        notes=notes,
        badly_fitted=badly[0],
        badly_fitted_with_minor=badly[1],
    )


def with_examples_in(endmembers: Endmembers, pixels: SampledPixels) -> Endmembers:
    """Give each endmember the pixel at the smallest angle from it as its example."""
    cosines = unit_length(pixels.values) @ unit_length(endmembers.spectra).T
    return replace(endmembers, indices=pixels.indices[cosines.argmax(axis=0)])
