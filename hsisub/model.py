"""The fitted numbers, without any cube, file or picture. Maps and outputs are made from them.

A *direction* here is a component as a unit vector in whitened space; `Model.components` has the
same as spectra in the cube's units. *Format 1* is the first format of saved results, which can
still be loaded but lacks later fields.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from hsisub._types import Floats, Integers
from hsisub.evaluation.confidence import Confidence
from hsisub.materials.inventory import Inventory
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments
from hsisub.preprocessing.whiteness import Whiteness
from hsisub.preprocessing.whitening import Noise, Spectrum
from hsisub.subspace.base import Estimate, SampledPixels

Basis = Literal["pca", "bnp-pca"]


@dataclass(eq=False, repr=False, kw_only=True)
class Model:
    """All that an analysis fitted, and all that is saved of it.

    Users meet it as `hsisub.Analysis`, which describes each field.
    """

    dimension: int
    n_endmembers: int
    endmember_range: tuple[int, int]
    reasons: dict[str, str]
    estimates: dict[str, Estimate]
    n_pixels: int
    warnings: list[str]
    bands: Bands
    moments: Moments
    noise: Noise
    spectrum: Spectrum
    options: dict[str, Any]
    source: dict[str, Any]
    version: str
    endmember_probabilities: Floats | None = None
    confidence: Confidence | None = None
    evidence: xr.Dataset | None = None
    faults: dict[str, int] = field(default_factory=dict)
    materials: Inventory | None = None
    sample: SampledPixels | None = None
    exported: dict[str, Any] = field(default_factory=dict)

    @property
    def n_endmembers_with_minor(self) -> int | None:
        """Number of main and minor materials together, or None if the result has no inventory."""
        return None if self.materials is None else len(self.materials.spectra)

    @property
    def badly_fitted_fraction(self) -> float | None:
        """Fraction of the pixels whose misfit to the main endmembers is over 5 degrees.

        It is None if the result has no inventory, or the data are centred on zero.
        """
        return None if self.materials is None else self.materials.badly_fitted

    @property
    def n_bands(self) -> int:
        """Number of bands used."""
        return len(self.bands.used)

    @property
    def wavelengths(self) -> Floats | None:
        """Centres in nm of the bands used, or None when unknown."""
        return None if self.bands.wavelengths is None else self.bands.wavelengths[self.bands.used]

    @property
    def snr(self) -> Floats:
        """Signal-to-noise ratio of each band used: its mean over its noise standard deviation."""
        return np.abs(self.moments.mean) / self.noise.std

    @property
    def whiteness(self) -> Whiteness:
        """How white the noise is, judged by the eigenvalues beyond `dimension`.

        ``level`` is their mean, which should be 1. ``excess_spread`` is their relative standard
        deviation beyond what sampling explains, which should be 0. ``is_white`` says whether both
        are within 10 %.
        """
        return Whiteness.of(self.spectrum, self.dimension)

    @property
    def components(self) -> Floats:
        """``(component, band)`` spectra in the cube's units: pixel = mean + scores @ components."""
        return self.noise.unwhiten(leading_directions(self, None))

    @property
    def rare_pixels(self) -> list[tuple[int, int]]:
        """(row, column) of the pixels that hold a rare material, strongest first.

        Pixels that stand out by a fault in a few bands are not among them. BNP-PCA finds both
        kinds, so the list is empty without that method.
        """
        return rare_list(self).pixels

    @property
    def rare_materials(self) -> list[list[tuple[int, int]]]:
        """The `rare_pixels` in a list for each material, strongest first.

        It is empty for a result of format 1, whose pixels were not grouped.
        """
        return rare_list(self).materials


@dataclass(frozen=True, eq=False)
class RareList:
    """The ``rare_`` entries of a search's `details`, as places in an image of `width` columns.

    ``rare_indices`` holds flat pixel positions, strongest first. ``rare_materials`` holds each
    one's material, numbered from 0, or -1 for a fault in a few bands.
    """

    details: Mapping[str, Any]
    width: int

    @property
    def pixels(self) -> list[tuple[int, int]]:
        """(row, column) of each pixel of a rare material, strongest first."""
        indices = self.details.get("rare_indices", ())
        # A result of format 1 keeps the list that it was saved with, which has the faults too.
        if "rare_materials" in self.details:
            indices = indices[self.details["rare_materials"] >= 0]
        return self._places(indices)

    @property
    def materials(self) -> list[list[tuple[int, int]]]:
        """The `pixels` in a list for each material."""
        numbers = self.details.get("rare_materials", np.zeros(0, dtype=int))
        n_materials = numbers.max(initial=-1) + 1
        return [
            self._places(self.details["rare_indices"][numbers == n]) for n in range(n_materials)
        ]

    def _places(self, indices: Integers) -> list[tuple[int, int]]:
        return [divmod(int(index), self.width) for index in indices]


def rare_list(model: Model) -> RareList:
    """Return the rare pixels of the cube that was analysed; there are none without BNP-PCA."""
    return RareList(bnp_details(model), width_of(model))


def width_of(model: Model) -> int:
    """Return the columns of the image that a model's positions refer to: a campaign's widest."""
    shape = model.source["shape"]
    return int(shape[1] if shape else model.source.get("width", 1))


def is_campaign(model: Model) -> bool:
    """Tell a combined result that has materials, which then hold for every cube."""
    return "scenes" in model.source and model.materials is not None


def screens_faults(model: Model) -> bool:
    """Say whether a model keeps faults out. One of format 1 has no such option, and does not."""
    return bool(model.options.get("screen_faults"))


def bnp_details(model: Model) -> Mapping[str, Any]:
    """Return the details of BNP-PCA's answer, which are empty if it was not run."""
    return model.estimates["bnp-pca"].details if "bnp-pca" in model.estimates else {}


def bnp_estimate(model: Model) -> Estimate:
    """Return BNP-PCA's answer, or say how to get one."""
    if "bnp-pca" not in model.estimates:
        raise ValueError('This needs BNP-PCA; analyse again with "bnp-pca" among the methods.')
    return model.estimates["bnp-pca"]


def all_directions(model: Model, basis: Basis) -> tuple[Floats, int]:
    """Return a basis's whitened ``(component, band)`` directions, and its dimension."""
    if basis == "bnp-pca":
        estimate = bnp_estimate(model)
        return estimate.details["directions"], estimate.dimension
    if basis != "pca":
        raise ValueError(f"Unknown basis {basis!r}: choose 'pca' or 'bnp-pca'.")
    return model.spectrum.eigenvectors.T, model.dimension


def leading_directions(model: Model, count: float | None, basis: Basis = "pca") -> Floats:
    """Return the first `count` of `all_directions`, by default up to the basis's dimension.

    A `count` between 0 and 1 asks for the fewest that hold more than that fraction of the signal's
    variance: the whitened variance along the basis's directions, less the noise's 1 along each.
    """
    directions, dimension = all_directions(model, basis)
    if count is None:
        return directions[:dimension]
    if isinstance(count, Real) and 0 < count < 1:
        along_eigenvectors = directions[:dimension] @ model.spectrum.eigenvectors
        signal = np.maximum(along_eigenvectors**2 @ model.spectrum.eigenvalues - 1, 0)
        n_too_few = np.searchsorted(np.cumsum(signal), count * signal.sum(), side="right")
        return directions[: max(min(n_too_few + 1, dimension), 1)]
    if not isinstance(count, Integral) or not 0 < count <= len(directions):
        raise ValueError(
            f"n_components must be from 1 to {len(directions)}, or a fraction of the variance "
            f"below 1, not {count}."
        )
    return directions[:count]
