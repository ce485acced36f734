"""Plots against wavelength."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hsisub._types import Floats
from hsisub.maps.binding import BoundCube, bind
from hsisub.maps.endmembers import main_endmembers
from hsisub.model import Model, bnp_estimate, leading_directions
from hsisub.output.charts.chart import COLOURS, GREY
from hsisub.output.charts.materials import material_colour
from hsisub.output.charts.spectra import band_axis, is_peaked
from hsisub.output.plots.style import axes, draw_spectrum, finish, line_style
from hsisub.output.summary import counted


class SpectralPlots:
    """Plots against wavelength, or band number if that is unknown, with gaps at dropped bands."""

    _model: Model
    _bound: BoundCube | None

    def noise(self, *, ax: Axes | None = None) -> Axes:
        """Plot the standard deviation of each band's noise.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            In the cube's units, on a logarithmic axis if a few bands are far noisier.
        """
        return self._draw_per_band(
            ax, self._model.noise.std, "Standard deviation of the noise (cube units)"
        )

    def snr(self, *, ax: Axes | None = None) -> Axes:
        """Plot each band's signal-to-noise ratio.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            With each band's mean over the standard deviation of its noise.
        """
        return self._draw_per_band(ax, self._model.snr, "Signal-to-noise ratio")

    def loadings(self, n_components: int = 4, *, ax: Axes | None = None) -> Axes:
        """Plot how each of the leading components changes a spectrum.

        Parameters
        ----------
        n_components : int
            How many to draw.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            With the change for one standard deviation of each score, in the cube's units.
        """
        model = self._model
        count = min(n_components, model.n_bands)
        score_stds = np.sqrt(model.spectrum.eigenvalues[:count, None])
        spectra = model.noise.unwhiten(leading_directions(model, count)) * score_stds
        names = [f"Component {number + 1}" for number in range(count)]
        ax = self._draw_spectra(ax, spectra, names, "Loading (cube units)")
        ax.axhline(0, color=GREY, linewidth=0.5)
        return ax

    def endmembers(self, endmembers: Any = None, *, ax: Axes | None = None) -> Axes:
        """Plot each material's spectrum.

        Parameters
        ----------
        endmembers : xarray.DataArray, path or array_like, optional
            What `Analysis.endmembers` returned, or a cube to call it on. By default the one
            analysed.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            With a line for each, named by its number and the (row, column) of a pure pixel.
        """
        model, found = self._model, endmembers
        if isinstance(endmembers, int | np.integer):
            found = main_endmembers(model, bind(model, self._bound), n_endmembers=int(endmembers))
        elif "endmember" not in getattr(endmembers, "dims", ()):
            bound = self._bound if endmembers is None else bind(model, self._bound, endmembers)
            found = main_endmembers(model, bound)
        if found.sizes["band"] > self._model.n_bands:
            found = found.isel(band=self._model.bands.used)
        places = zip(found["row"].values, found["column"].values, strict=True)
        names = [f"{number}: pixel ({y}, {x})" for number, (y, x) in enumerate(places, start=1)]
        ax = axes(ax)
        for number, spectrum in enumerate(found.values, start=1):
            draw_spectrum(
                ax, model, spectrum, label=names[number - 1], color=material_colour(number)
            )
        return finish(ax, band_axis(model)[1], "Value (cube units)")

    def rare_spectra(self, n_components: int = 4, *, ax: Axes | None = None) -> Axes:
        """Plot the strongest rare materials' spectra, then faults', beside the scene's mean.

        Parameters
        ----------
        n_components : int
            The most to draw.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            With the mean spectrum of each one's pixels.
        """
        details, ax = bnp_estimate(self._model).details, axes(ax)
        draw_spectrum(ax, self._model, self._model.moments.mean, color=GREY, label="Scene mean")
        spectra, names = details["sparse_spectra"][:n_components], []
        numbers = details.get("sparse_materials", range(len(spectra)))  # format 1 has none
        for row, count in enumerate(details["sparse_counts"][:n_components].tolist()):
            band = details["sparse_fault_bands"][row]
            if band < 0:
                name = f"Material {numbers[row] + 1}"
            else:
                name = f"Fault in band {self._model.bands.used[band] + 1}"
            names.append(f"{name}: {counted(count, 'pixel')}")
        return self._draw_spectra(ax, spectra, names, "Value (cube units)")

    def selected_bands(self, bands: ArrayLike, *, ax: Axes | None = None) -> Axes:
        """Mark bands on the scene's mean spectrum.

        Parameters
        ----------
        bands : array_like of int
            Their indices in the cube, from 0.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            With a dot at each of them that was used.
        """
        model, ax = self._model, axes(ax)
        label = draw_spectrum(ax, model, model.moments.mean, color=GREY, label="Scene mean")
        chosen = np.isin(model.bands.used, bands)
        positions = band_axis(model)[0][model.bands.used[chosen]]
        name = f"{chosen.sum()} selected bands"
        ax.scatter(positions, model.moments.mean[chosen], 18, COLOURS[1], label=name, zorder=3)
        return finish(ax, label, "Value (cube units)")

    def _draw_per_band(self, ax: Axes | None, values: Floats, y_label: str) -> Axes:
        ax = axes(ax)
        label = draw_spectrum(ax, self._model, values)
        if is_peaked(values):
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, 1.08 * values.max() or 1)
        return finish(ax, label, y_label)

    def _draw_spectra(
        self, ax: Axes | None, spectra: Floats, names: list[str], y_label: str
    ) -> Axes:
        ax = axes(ax)
        for number, spectrum in enumerate(spectra):
            draw_spectrum(ax, self._model, spectrum, label=names[number], **line_style(number))
        return finish(ax, band_axis(self._model)[1], y_label)
