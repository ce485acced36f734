"""Maps of the materials and of the misfit, in the report's colours and numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.lines import Line2D

from hsisub.libraries import open_library
from hsisub.maps import unmixing
from hsisub.maps.added_pixels import Places
from hsisub.maps.binding import BoundCube, source_of_materials
from hsisub.maps.choices import Choices
from hsisub.maps.inventory import Material, material_list
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import BAD_MISFIT, MixingModel
from hsisub.model import Model
from hsisub.output.charts.materials import (
    ABUNDANCE_RAMP,
    MAX_SHOWN_MISFIT,
    MISFIT_RAMP,
    area,
    foremost,
    given_name,
    material_colour,
    shortened,
    spaced,
    text_colour,
)
from hsisub.output.plots.layout import WIDE_ASPECT, ThinnedImage, new_grid, on_axes
from hsisub.output.plots.style import axes

#: The most materials in a legend, and the most maps in a new figure. More would not be read.
MAX_SHOWN = 18
#: A name is cut to this many characters, so that it leaves room for the map.
MAX_NAME_LENGTH = 28
#: Inches that the legend adds to a figure: beside the map, or for each of its rows below.
LEGEND_WIDTH = 3.0
LEGEND_ROW_HEIGHT = 0.22
#: Columns of a legend that stands below a wide map.
LEGEND_COLUMNS = 3
#: Rings stand at least this fraction of the map's longer side apart, so that none overlap.
MIN_RING_DISTANCE = 0.05


class MaterialPlots:
    """Maps of the analysed cube, or of another `cube` from the same sensor."""

    _model: Model
    _bound: BoundCube | None

    def inventory(
        self, cube: Any = None, *, mask: Any = None, library: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Map the material that leads in each pixel, with a legend of their names and areas.

        Parameters
        ----------
        cube, mask : optional
            As for `Analysis.inventory_map`.
        library : path or array_like, optional
            Suggests the names, as in `Analysis.inventory`.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            With the map. Its legend has up to 18 materials, and the rare ones of them get a ring.
        """
        model = self._model
        listed = material_list(model, source_of_materials(model, self._bound, cube, mask))
        if library is not None:
            listed = listed.named_by(model, open_library(library))
        cube_view = CubeView.of(model, self._bound, cube, mask)
        view = ThinnedImage.of(listed.image(cube_view).expand_dims("layer", -1))
        numbers = np.nan_to_num(view.values[..., 0]).astype(int)  # 0 where a pixel was left out
        rows, shown = listed.rows, foremost(listed.rows, MAX_SHOWN)
        areas = np.array([each.n_pixels for each in rows])
        if cube is not None or mask is not None:  # the inventory's areas are those of other pixels
            areas = np.bincount(numbers.ravel(), minlength=len(rows) + 1)[1:] * view.step**2

        is_wide, (width, height) = view.aspect < WIDE_ASPECT, view.figure_size
        legend_height = LEGEND_ROW_HEIGHT * (len(shown) / LEGEND_COLUMNS + 2)
        size = (width, height + legend_height) if is_wide else (width + LEGEND_WIDTH, height)
        ax = axes(ax, size=size, layout="compressed")
        colours = ["none", *map(material_colour, range(1, len(rows) + 1))]
        palette = np.array([to_rgba(colour) for colour in colours])
        view.show(ax, palette[numbers], interpolation="nearest")
        rare = [number for number in shown if rows[number - 1].kind == "rare"]
        if cube is None:  # their places are in the bound cube
            _ring(ax, {number: rows[number - 1] for number in rare}, max(cube_view.cube.shape[:2]))
        entries = {n: _entry(n, rows[n - 1], area(areas[n - 1], areas.sum())) for n in shown}
        _add_legend(ax, entries, rare, n_hidden=len(rows) - len(shown), is_below=is_wide)
        ax.set_title("Leading material")
        return ax

    def abundances(
        self,
        cube: Any = None,
        *,
        n_endmembers: int | None = None,
        endmembers: Any = None,
        model: MixingModel = "scaled",
        mask: Any = None,
        minor: bool = False,
        add_pixels: Places | None = None,
        by_class: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Map each material's abundance, from 0 to 1.

        Parameters
        ----------
        cube, n_endmembers, endmembers, model, mask, minor, add_pixels, by_class : optional
            As for `Analysis.abundances`.
        ax : matplotlib.axes.Axes or array of them, optional
            By default a new figure's, with up to 18 maps. If there are more materials than axes,
            those of the largest mean abundance are shown.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray of them
            With one map each, under its material's number and name.
        """
        choices = Choices.of(
            n_endmembers=n_endmembers,
            endmembers=endmembers,
            model=model,
            minor=minor,
            add_pixels=add_pixels,
            by_class=by_class,
        )
        cube_view, chosen = unmixing.prepare(self._model, self._bound, cube, mask, choices)
        image = unmixing.abundances(cube_view, chosen, chosen.unmixer(self._model, model))
        if choices.by_class:
            image = unmixing.summed_by_class(image, choices.by_class)
        names = image["name"].values if choices.by_class else chosen.names
        view = ThinnedImage.of(image)
        largest = np.argsort(-np.nansum(view.values, axis=(0, 1)), kind="stable")
        layers = np.sort(largest[: MAX_SHOWN if ax is None else np.size(ax)])
        ax = new_grid(len(layers), view.aspect) if ax is None else ax
        ramp = LinearSegmentedColormap.from_list("abundance", ABUNDANCE_RAMP)
        panels = np.ravel(ax)
        for each, layer in zip(panels, layers.tolist(), strict=False):
            shown = view.show(each, view.values[..., layer], cmap=ramp, vmin=0, vmax=1)
            if choices.by_class:  # a class is no material, and has neither number nor colour
                each.set_title(
                    shortened(names[layer], MAX_NAME_LENGTH), fontsize="medium", parse_math=False
                )
            else:
                _set_numbered_title(each, layer + 1, names[layer])
            if len(panels) > 1 and each.get_subplotspec():
                each.label_outer()
        for unused in panels[len(layers) :]:
            unused.set_visible(False)
        shrink = 0.8 / len(np.atleast_2d(ax))  # as high as one row of maps
        panels[0].figure.colorbar(shown, ax=list(panels), label="Abundance", shrink=shrink)
        return ax

    def misfit(
        self,
        cube: Any = None,
        *,
        n_endmembers: int | None = None,
        endmembers: Any = None,
        model: MixingModel = "scaled",
        mask: Any = None,
        minor: bool = False,
        add_pixels: Places | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Map where the endmembers fail: the angle between each pixel and its fitted mixture.

        Parameters
        ----------
        cube, n_endmembers, endmembers, model, mask, minor, add_pixels : optional
            As for `Analysis.misfit`.
        ax : matplotlib.axes.Axes, optional
            By default a new figure's.

        Returns
        -------
        matplotlib.axes.Axes
            With the map, from 0 to 10 degrees. Its title says how much of it is over 5.
        """
        choices = Choices.of(
            n_endmembers=n_endmembers,
            endmembers=endmembers,
            model=model,
            minor=minor,
            add_pixels=add_pixels,
        )
        cube_view, chosen = unmixing.prepare(self._model, self._bound, cube, mask, choices)
        image = unmixing.misfit(cube_view, chosen.unmixer(self._model, model))
        view = ThinnedImage.of(image.expand_dims("layer", -1))
        misfit, ax = view.values[..., 0], axes(ax, size=view.figure_size)
        ramp = LinearSegmentedColormap.from_list("misfit", MISFIT_RAMP)
        shown = view.show(ax, misfit, cmap=ramp, vmin=0, vmax=MAX_SHOWN_MISFIT)
        ax.figure.colorbar(shown, ax=ax, label="Misfit (degrees)", shrink=0.8, extend="max")
        fraction = (misfit > BAD_MISFIT).sum() / max(np.isfinite(misfit).sum(), 1)
        ax.set_title(f"Misfit: {fraction:.1%} of the pixels are over {BAD_MISFIT:g}°")
        return ax


def _entry(number: int, material: Material, its_area: str) -> str:
    """Return a line of the legend, such as "5  asphalt (minor, 2.1%)"."""
    if not (name := given_name(material)):
        return f"{number}  {material.kind} material ({its_area})"
    kind = "" if material.kind == "main" else f"{material.kind}, "
    return f"{number}  {shortened(name, MAX_NAME_LENGTH)} ({kind}{its_area})"


def _add_legend(
    ax: Axes, entries: dict[int, str], rare: list[int], *, n_hidden: int, is_below: bool
) -> None:
    """List the `entries` by number: with a square, or for the `rare` ones a dot."""
    style: dict[str, Any] = {"linestyle": "none", "markersize": 9}
    handles = [
        Line2D([], [], marker="o" if n in rare else "s", color=material_colour(n), **style)
        for n in entries
    ]
    labels = list(entries.values())
    if n_hidden:
        handles.append(Line2D([], [], linestyle="none"))
        labels.append(f"and {n_hidden:,} more")
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.04, 1)}
    if is_below:  # the padding, in font sizes, clears the x axis's labels
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.5}
        place["ncols"] = LEGEND_COLUMNS
    legend = ax.legend(handles, labels, frameon=False, fontsize="small", handletextpad=0.2, **place)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a name may have dollar signs


def _ring(ax: Axes, materials: dict[int, Material], longer_side: int) -> None:
    """Ring the strongest pixel of each material, by number, unless a stronger one is too near."""
    places = np.reshape([(each.row, each.column) for each in materials.values()], (-1, 2))
    spots, numbers = on_axes(ax, places), list(materials)
    for index in spaced(spots, MIN_RING_DISTANCE * longer_side):
        x, y = spots[index]
        for colour, width in (("white", 4), (material_colour(numbers[index]), 2)):
            ax.scatter(x, y, s=110, facecolors="none", edgecolors=colour, linewidths=width)
        style: dict[str, Any] = {"fontsize": "x-small", "textcoords": "offset points"}
        ax.annotate(str(numbers[index]), (x, y), (8, 5), **style, **_badge(numbers[index]))


def _set_numbered_title(ax: Axes, number: int, name: str) -> None:
    is_named = name != f"endmember {number}"
    title = f"{number}  {shortened(name, MAX_NAME_LENGTH)}" if is_named else f"Material {number}"
    ax.set_title(title, fontsize="medium", parse_math=False, **_badge(number))


def _badge(number: int) -> dict[str, Any]:
    """Return the style of a text on a material's colour."""
    colour = material_colour(number)
    box = {"boxstyle": "round,pad=0.2", "facecolor": colour, "edgecolor": "none"}
    return {"color": text_colour(colour), "bbox": box}
