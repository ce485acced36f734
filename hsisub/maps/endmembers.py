"""A scene's own endmembers at any count, and a set of endmembers with its labels.

Where a function takes a `bound` cube, the materials are that cube's. With None they are those that
the model holds, which needs no pixel. A bound cube `is_analysed` if the model was fitted on its
very pixels, so that the model's materials are its own. A campaign's hold for every cube.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from hsisub.engine.threads import one_blas_thread
from hsisub.maps.binding import BoundCube, campaign_materials
from hsisub.maps.view import spectral_coords
from hsisub.materials import nfindr
from hsisub.materials.inventory import Inventory
from hsisub.materials.libraries.placement import complete_bands
from hsisub.materials.linking import Step, link
from hsisub.materials.mixtures import MisfitAllowance, MixingModel, Unmixer
from hsisub.materials.spectra import Endmembers
from hsisub.materials.typical import scaled_abundances
from hsisub.model import Model, is_campaign, width_of
from hsisub.preprocessing.passes.measure import SAMPLE_PIXELS

#: "typical" takes the mean of each material's pure pixels, and "nfindr" N-FINDR's extreme pixels.
Method = Literal["typical", "nfindr"]

#: A component whose whitened eigenvalue is no more than this, where noise alone gives 1, is empty.
#: The data allow one endmember more than they have other components.
MIN_EIGENVALUE = 1e-3
#: A count this near the recommended one is linked to it through each count between, so that a
#: material which comes on the way keeps its number too. Each costs a search for endmembers.
MAX_LINKED_STEPS = 5
_NO_CUBE = "This result has no open cube, so pass the one to use."


@dataclass(frozen=True)
class Label:
    """What is known of an endmember besides its spectrum.

    Attributes
    ----------
    kind
        ``"main"``, ``"minor"`` or ``"added"``.
    name, classes
        Those that the user's library gave it.
    entry
        Its row in the scene's `Inventory`, if it has one.
    is_given
        Whether it is the user's own spectrum, and so from no pixel of the scene.
    """

    kind: str
    name: str = ""
    classes: Mapping[str, Any] = field(default_factory=dict)
    entry: int | None = None
    is_given: bool = False


@dataclass(frozen=True, eq=False)
class EndmemberSet:
    """Endmembers and their labels. A band that any of them lacks (NaN) is not used to unmix."""

    found: Endmembers
    labels: list[Label]

    @classmethod
    def of_main(cls, found: Endmembers, *, is_listed: bool = False) -> EndmemberSet:
        """Label main endmembers, which are the inventory's if `is_listed`."""
        rows = range(len(found.spectra))
        return cls(found, [Label("main", entry=row if is_listed else None) for row in rows])

    @classmethod
    def of_inventory(cls, inventory: Inventory) -> EndmemberSet:
        """Return the main and minor materials, with their abundances when unmixed together."""
        found = Endmembers.joined([inventory.main, inventory.minor])
        kinds = np.where(inventory.is_minor, "minor", "main").tolist()
        labels = [Label(kind, entry=entry) for entry, kind in enumerate(kinds)]
        return cls(replace(found, mean_abundance=inventory.mean_abundance), labels)

    @property
    def kinds(self) -> list[str]:
        """Each one's `Label.kind`."""
        return [label.kind for label in self.labels]

    @property
    def names(self) -> list[str]:
        """Each one's name, or else "endmember" and its number from 1."""
        return [label.name or f"endmember {n}" for n, label in enumerate(self.labels, start=1)]

    def unmixer(self, model: Model, mixing: MixingModel = "scaled") -> Unmixer:
        """Return what unmixes pixels with them; "scaled" mixing frees each pixel's brightness."""
        check_choice("model", mixing, MixingModel)
        spectra, is_minor = self.found.spectra, np.array(self.kinds) == "minor"
        is_shared = complete_bands(spectra)
        # What a pixel's misfit discounts: its noise, and the large angles of dark pixels.
        allowance = MisfitAllowance.of(model.moments.mean, model.noise, is_shared)
        bands = None if is_shared.all() else is_shared
        return Unmixer(np.where(is_shared, spectra, 0), is_minor, allowance, mixing, bands)

    def followed_by(self, more: EndmemberSet) -> EndmemberSet:
        """Return these and then `more`."""
        return EndmemberSet(Endmembers.joined([self.found, more.found]), self.labels + more.labels)

    def select(self, rows: Sequence[int]) -> EndmemberSet:
        """Return some of them, in the order given."""
        return EndmemberSet(self.found.select(rows), [self.labels[row] for row in rows])

    def coords(self) -> dict[str, Any]:
        """Return the coordinates along ``endmember``: the names, if any, and the classes."""
        coords: dict[str, Any] = {"endmember": np.arange(len(self.labels))}
        for key, example in self.labels[0].classes.items():
            # An endmember from the scene is a class of its own.
            blanks = self.names if isinstance(example, str) else [np.nan] * len(self.labels)
            values = [each.classes.get(key, blanks[n]) for n, each in enumerate(self.labels)]
            coords[key] = (
                "endmember",
                np.array(values, object if isinstance(example, str) else None),
            )
        if any(label.name for label in self.labels):
            coords["name"] = ("endmember", np.array(self.names, dtype=object))
        return coords


def inventory_of(model: Model, bound: BoundCube | None) -> Inventory:
    """Return the main and minor materials of a bound cube, or else the model's own."""
    if bound is not None and not bound.is_analysed:
        with one_blas_thread():
            return bound.materials.inventory(_checked_count(model, bound, model.n_endmembers))
    if model.materials is None:
        raise ValueError(_NO_CUBE)
    return model.materials


def scene_endmembers(
    model: Model, bound: BoundCube | None, count: int | None = None, method: Method = "typical"
) -> EndmemberSet:
    """Return the endmembers of `count` main materials, by default of the recommended number."""
    check_choice("method", method, Method)
    count = model.n_endmembers if count is None else count
    is_recommended = isinstance(count, int | np.integer) and count == model.n_endmembers
    is_listed = method == "typical" and is_recommended  # as the inventory's main materials
    if is_listed and model.materials is not None:
        return EndmemberSet.of_main(inventory_of(model, bound).main, is_listed=True)
    if bound is None and not (method == "typical" and is_campaign(model)):
        raise ValueError(_NO_CUBE)
    count = _checked_count(model, bound, count)
    with one_blas_thread():
        if method == "typical":
            found, _ = linked_endmembers(model, bound, [count])[count]
        else:
            assert bound is not None
            projection = model.noise.whitener.T @ model.spectrum.eigenvectors[:, : count - 1]
            indices, spectra = nfindr.extract(bound.survey.pixels, model.moments.mean, projection)
            described = bound.materials.finder.describe(spectra)
            found = replace(described, spectra=spectra, indices=indices)
    return EndmemberSet.of_main(found, is_listed=is_listed)


def linked_endmembers(
    model: Model, bound: BoundCube | None, counts: Sequence[int]
) -> dict[int, tuple[Endmembers, Step]]:
    """Return the typical endmembers at each count, in the order of their materials' numbers.

    At the recommended count those run from 1, the commonest first. A material keeps its number at
    the other counts, and a new one gets the next.
    """
    materials = bound.materials if bound else campaign_materials(model)
    best = min(model.n_endmembers, max_endmembers(model, bound))
    has_inventory = model.materials is not None and best == model.n_endmembers
    recommended = inventory_of(model, bound).main if has_inventory else materials.typical(best)
    linked = {best: (recommended, Step(list(range(1, best + 1))))}
    assert materials.problem.pixels is not None
    _, pixels = materials.problem.pixels.sample(SAMPLE_PIXELS)

    def at(count: int) -> tuple[Endmembers, Step]:
        if count not in linked:
            is_near = abs(count - best) <= MAX_LINKED_STEPS
            old, old_step = at(count - int(np.sign(count - best)) if is_near else best)
            new = materials.typical(count)
            maps = (scaled_abundances(pixels, each.spectra) for each in (new, old))
            step = link(next(maps), next(maps), old_step.numbers)
            in_order = new.select(np.argsort(step.numbers))
            linked[count] = in_order, replace(step, numbers=sorted(step.numbers))
        return linked[count]

    return {count: at(count) for count in counts}


def labelled(
    model: Model, bound: BoundCube | None, chosen: EndmemberSet, *, all_bands: bool = False
) -> xr.DataArray:
    """Return the spectra with the coordinates that `hsisub.Analysis.endmembers` describes."""
    found = chosen.found
    cube, bands = (
        (bound.survey.cube, bound.survey.bands.used) if bound else (None, model.bands.used)
    )
    rows, columns = np.divmod(found.indices, image_width(model, bound))
    # Copies, since the model and the finder keep their arrays and the user may change these.
    on_bands = model.bands.spread if all_bands else np.copy  # the first puts NaN in unused bands
    figures = {
        "row": rows,
        "column": columns,
        "share": found.mean_abundance,
        "spread": found.spread,  # the RMS angle to its pure pixels, in degrees
        "kind": np.array(chosen.kinds),
    }
    coords = {
        **chosen.coords(),
        **spectral_coords(model, cube, bands, all_bands=all_bands),
        **{name: ("endmember", each.copy()) for name, each in figures.items()},
        "std": (("endmember", "band"), on_bands(found.std)),
    }
    return xr.DataArray(on_bands(found.spectra), coords, ("endmember", "band"), name="endmembers")


def main_endmembers(
    model: Model, bound: BoundCube | None, *, n_endmembers: int | None = None
) -> xr.DataArray:
    """Return the labelled typical spectra of the main materials."""
    return labelled(model, bound, scene_endmembers(model, bound, n_endmembers))


def image_width(model: Model, bound: BoundCube | None) -> int:
    """Return the number of columns of the image that the materials' positions refer to."""
    return int(bound.survey.cube.sizes["x"]) if bound else width_of(model)


def max_endmembers(model: Model, bound: BoundCube | None) -> int:
    """Return the largest count that the data allow."""
    rank = int((model.spectrum.eigenvalues > MIN_EIGENVALUE).sum())
    return min(
        rank + 1, model.n_pixels if bound is None or is_campaign(model) else bound.survey.n_pixels
    )


def check_choice(name: str, value: str, choices: Any) -> None:
    """Refuse a value that is not one of a `Literal`'s."""
    if value not in get_args(choices):
        raise ValueError(f"Unknown {name} {value!r}: choose from {', '.join(get_args(choices))}.")


def _checked_count(model: Model, bound: BoundCube | None, count: int) -> int:
    max_count = max_endmembers(model, bound)
    if not isinstance(count, int | np.integer) or not 1 <= count <= max_count:
        raise ValueError(
            f"These data allow from 1 to {max_count} endmembers, not {count}. "
            "Ask for a whole number in that range."
        )
    return int(count)
