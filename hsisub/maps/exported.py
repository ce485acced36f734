"""The materials as one export has them: chosen, listed and named once, for all of its files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import zip_longest

import xarray as xr

from hsisub._types import Floats
from hsisub.maps.binding import BoundCube
from hsisub.maps.choices import Choices, choose, measured, warn_of_bad_fit
from hsisub.maps.endmembers import EndmemberSet, labelled
from hsisub.maps.inventory import MaterialList, material_list
from hsisub.maps.view import CubeView
from hsisub.materials.mixtures import Unmixer
from hsisub.model import Model, RareList
from hsisub_readers.errors import collect_warnings


@dataclass(frozen=True, eq=False)
class ExportedMaterials:
    """What the tables, the images and the report share.

    Attributes
    ----------
    chosen, unmixer, endmembers
        The endmembers of the abundances, what unmixes with them, and their labelled spectra.
    inventory
        Those, and then the other minor and rare materials.
    remarks
        The warnings that the user's choices led to.
    """

    model: Model
    chosen: EndmemberSet
    unmixer: Unmixer
    endmembers: xr.DataArray
    inventory: MaterialList
    remarks: list[str]

    @classmethod
    def of(
        cls,
        model: Model,
        choices: Choices,
        *,
        all_bands: bool = False,
        bound: BoundCube | None = None,
        view: CubeView | None = None,
        rare: RareList | None = None,
    ) -> ExportedMaterials:
        """Apply the choices to a bound cube with its view and rare pixels, or to a campaign."""
        with collect_warnings() as remarks:
            chosen = choose(model, bound, view, choices)
            warn_of_bad_fit(model, bound, chosen, choices)
            if choices.endmembers is not None or choices.model != "scaled":
                chosen = measured(model, bound, chosen, choices.model)
            inventory = material_list(model, bound, rare, chosen, choices.model)
            if choices.library is not None:
                has_name = [row for row, label in enumerate(chosen.labels) if label.name]
                inventory = inventory.named_by(model, choices.library, keep=has_name)
        suggested = (row.suggestion.name if row.suggestion else "" for row in inventory.rows)
        labels = [
            replace(label, name=label.name or name)
            for label, name in zip(chosen.labels, suggested, strict=False)
        ]
        chosen = replace(chosen, labels=labels)
        endmembers = labelled(model, bound, chosen, all_bands=all_bands)
        unmixer = chosen.unmixer(model, choices.model)
        return cls(model, chosen, unmixer, endmembers, inventory, remarks)

    @property
    def has_all_bands(self) -> bool:
        """Whether the spectra have the input's unused bands too, as NaN."""
        return self.endmembers.sizes["band"] > self.model.n_bands

    @property
    def inventory_spectra(self) -> Floats:
        """The `inventory`'s ``(material, band)`` spectra, on the bands of `endmembers`."""
        spectra = self.inventory.spectra
        return self.model.bands.spread(spectra) if self.has_all_bands else spectra

    @property
    def titles(self) -> list[str]:
        """What the tables of spectra call each material: one from a scene has its pixel too."""
        are_given = [label.is_given for label in self.chosen.labels]
        return [
            each.name if is_given else f"{each.name} (row {each.row} column {each.column})"
            for each, is_given in zip_longest(self.inventory.rows, are_given)
        ]
