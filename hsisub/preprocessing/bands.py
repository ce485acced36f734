"""Which bands to leave out, and why.

`Bands.of` applies what is known without reading a pixel: the user's choice, then the file's
bad-band list or, if it has none, the `WATER_WINDOWS`. A look at the pixels later drops more, and
may take a window back.
Indices count from 0 in code, and band numbers from 1 in every message.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from hsisub._types import Flags, Floats, Integers
from hsisub.engine.blocks import runs

if TYPE_CHECKING:
    import xarray as xr

#: Where atmospheric water leaves no signal, in nm.
WATER_WINDOWS = ((1340.0, 1445.0), (1790.0, 1965.0))
#: A band there is named if its noise is this many times the median band's. In EnMAP's tiles of
#: Potsdam the window's edge has about 50, and no band outside the windows has over 6.
NOISY_WINDOW_RATIO = 20.0
#: The reason under which their bands are dropped.
WATER = "water absorption"


@dataclass(frozen=True, eq=False)
class Bands:
    """The bands of a cube, as indices from 0 in the cube's order.

    Attributes
    ----------
    used
        The bands in use.
    dropped
        The other bands, by the reason for leaving them out.
    wavelengths, fwhm
        Centre and width in nm of every band, used or not, or None when unknown.
    is_provisional
        Whether the pixels may still overrule this choice, by taking back a water window or by
        giving up usable bands to save pixels. A model's bands, for one, are not provisional.

    Examples
    --------
    >>> bands = Bands(np.arange(6)).drop([0, 1, 4], "constant")
    >>> bands.used, bands.describe()
    (array([2, 3, 5]), ['Dropped bands 1-2, 5 of 6: constant.'])
    """

    used: Integers
    dropped: Mapping[str, Integers] = field(default_factory=dict)
    wavelengths: Floats | None = None
    fwhm: Floats | None = None
    is_provisional: bool = False

    @classmethod
    def of(
        cls,
        cube: xr.DataArray,
        *,
        drop_bands: Iterable[int] | None = None,
        drop_wavelengths: Sequence[tuple[float, float]] | None = None,
        keep_flagged: bool = False,
    ) -> Bands:
        """Return what the user's choice and the cube's flags or wavelengths leave."""
        wavelengths, fwhm = (
            np.asarray(cube[name], dtype=np.float64) if name in cube.coords else None
            for name in ("wavelength", "fwhm")
        )
        bands = cls(np.arange(cube.sizes["band"]), {}, wavelengths, fwhm, not keep_flagged)
        if drop_bands is not None:
            bands = bands.drop(_indices(drop_bands, bands.total), "as asked")
        if drop_wavelengths is not None and len(drop_wavelengths):
            bands = bands.drop(bands._within(drop_wavelengths), "as asked")
        if keep_flagged:
            return bands
        flags = cube.coords.get("good_band")
        # A reader marks all bands good, with declared=0, when the file has no bad-band list.
        if flags is not None and (flags.attrs.get("declared", 1) or not flags.values.all()):
            return bands.drop(np.flatnonzero(~flags.values.astype(bool)), "flagged by the file")
        if wavelengths is not None:
            return bands.drop(bands._within(WATER_WINDOWS), WATER)
        return bands

    @property
    def total(self) -> int:
        """Number of bands in the cube."""
        return len(self.used) + sum(map(len, self.dropped.values()))

    def drop(self, indices: Integers | Sequence[int], reason: str) -> Bands:
        """Leave out more bands. One that is out already keeps its first reason."""
        going: Flags = np.isin(self.used, indices)
        if not going.any():
            return self
        gone = np.union1d(self.dropped.get(reason, self.used[:0]), self.used[going])
        return replace(self, used=self.used[~going], dropped={**self.dropped, reason: gone})

    def keep(self, indices: Integers, reason: str) -> Bands:
        """Leave out all bands but these."""
        return replace(self.drop(np.setdiff1d(self.used, indices), reason), is_provisional=False)

    def restore(self, indices: Integers) -> Bands:
        """Use some dropped bands after all."""
        left = {reason: np.setdiff1d(gone, indices) for reason, gone in self.dropped.items()}
        dropped = {reason: gone for reason, gone in left.items() if len(gone)}
        return replace(self, used=np.union1d(self.used, indices), dropped=dropped)

    def water_windows(self) -> list[Integers]:
        """Return the bands of each water window that was dropped as such."""
        if WATER not in self.dropped:
            return []
        windows = (np.intersect1d(self.dropped[WATER], self._within([w])) for w in WATER_WINDOWS)
        return [window for window in windows if len(window)]

    def spread(self, spectra: Floats) -> Floats:
        """Put ``(spectrum, band)`` values of the bands used on all bands, with NaN elsewhere."""
        spread = np.full((len(spectra), self.total), np.nan, spectra.dtype)
        spread[:, self.used] = spectra
        return spread

    def describe(self, verdict: str = "Dropped") -> list[str]:
        """Say what was dropped, a sentence a reason, with band numbers from 1."""
        return [
            f"{verdict} {named_bands(gone)} of {self.total}: {reason}."
            for reason, gone in self.dropped.items()
        ]

    def check_same(self, other: Bands) -> None:
        """Raise a ValueError unless `other` could come from the same sensor."""
        remedy = "Use a cube from the same sensor, with all its bands, or analyse this one anew."
        if other.total != self.total:
            raise ValueError(f"The cube has {other.total} bands, the model {self.total}. {remedy}")
        if self.wavelengths is None or other.wavelengths is None:
            return
        # Half a band's spacing, since calibration moves the centres a little from year to year.
        tolerance = np.median(np.abs(np.diff(self.wavelengths))) / 2
        shifts = np.abs(other.wavelengths - self.wavelengths)[self.used]
        if (shifts > tolerance).any():
            worst = self.used[np.nanargmax(shifts)]
            raise ValueError(
                f"Band {worst + 1} has a wavelength of {other.wavelengths[worst]:.1f} nm in the "
                f"cube and {self.wavelengths[worst]:.1f} nm in the model. {remedy}"
            )

    def _within(self, ranges: Sequence[tuple[float, float]]) -> Integers:
        if self.wavelengths is None:
            raise ValueError("The cube has no wavelengths, so drop its bands by position instead.")
        limits = np.atleast_2d(np.asarray(ranges, dtype=np.float64))
        if limits.ndim != 2 or limits.shape[1] != 2:
            raise ValueError("Give the wavelengths to drop as (from, to) pairs in nm.")
        column = self.wavelengths[:, None]
        inside = (column >= limits.min(axis=1)) & (column <= limits.max(axis=1))
        return np.flatnonzero(inside.any(axis=1))


def noisy_window_warnings(bands: Bands, noise_std: Floats) -> list[str]:
    """Warn of bands in a water window that are in use, and far noisier than the others.

    Producers' flags often stop short of a window's edge. Such a band outweighs the others in the
    unmixing, so that it can split one material in two and hide a dark one.
    """
    if bands.wavelengths is None:
        return []
    is_noisy = noise_std > NOISY_WINDOW_RATIO * np.median(noise_std)
    noisy = np.intersect1d(bands.used[is_noisy], bands._within(WATER_WINDOWS))
    if not len(noisy):
        return []
    return [
        f"The noise of {named_bands(noisy)}, in a water window, is over {NOISY_WINDOW_RATIO:g} "
        "times the median band's, which can distort the materials. Give drop_wavelengths the "
        "windows, 1340-1445 and 1790-1965 nm."
    ]


def empty_range_warnings(bands: Bands, ranges: Sequence[tuple[float, float]] | None) -> list[str]:
    """Warn of each range of wavelengths that holds no band."""
    if ranges is None or not len(ranges):
        return []
    sentences = []
    for ends in np.atleast_2d(ranges):
        if len(bands._within([ends])):
            continue
        if len(bands._within([1000 * ends])):
            remedy = "It looks like micrometres; give it in nm."
        else:
            remedy = "Check it against the cube's wavelengths."
        sentences.append(
            f"No band lies in {ends[0]:g}-{ends[1]:g} nm, so that range drops nothing. {remedy}"
        )
    return sentences


def band_numbers(indices: Integers) -> str:
    """Write indices from 0 the way that band lists are published: from 1, in ranges."""
    return ", ".join(
        f"{start + 1}-{stop}" if stop - start > 1 else str(stop) for start, stop in runs(indices)
    )


def named_bands(indices: Integers) -> str:
    """Write ``"band 3"`` or ``"bands 1-2, 5"`` for indices from 0."""
    noun = "bands" if len(indices) > 1 else "band"
    return f"{noun} {band_numbers(indices)}"


def _indices(chosen: Iterable[int], total: int) -> Integers:
    indices = np.array(list(chosen) if np.iterable(chosen) else [chosen])
    if indices.size and indices.dtype.kind not in "iu":
        raise ValueError("Give the bands to drop as whole numbers, not as flags, text or nm.")
    outside = indices[(indices >= total) | (indices < -total)]
    if outside.size:
        raise ValueError(
            f"Cannot drop band index {outside[0]} (band number {outside[0] + 1}): the cube has "
            f"{total} bands. Choose bands within that range."
        )
    return indices.astype(int) % total
