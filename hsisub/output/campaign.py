"""A campaign's own folder: the combined result, its materials, and the table of its scenes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsisub.maps.choices import Choices
from hsisub.maps.exported import ExportedMaterials
from hsisub.maps.scene_figures import SceneFigures
from hsisub.output import store
from hsisub.output.contents import MATERIAL_TABLES, table_files
from hsisub.output.records import export_record
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT
from hsisub.output.writers.tables import write_csv

#: A row for each scene, with its mean abundances and its misfit.
SCENES_TABLE = "scenes.csv"
#: A scene fits badly if that fraction of its pixels is at least `MIN_BAD_FRACTION`, and is over
#: `BAD_RATIO` times the median scene's. Chosen by judgement.
MIN_BAD_FRACTION = 0.005
BAD_RATIO = 3.0
#: The figures that have a column each, before the abundances.
_FIGURES = ("n_pixels", "mean_misfit", "badly_fitted_fraction", "badly_fitted_fraction_with_minor")

Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class CampaignFindings:
    """A campaign's materials, and the figures of each scene by the name of its folder."""

    materials: ExportedMaterials
    figures: Mapping[str, SceneFigures]

    @property
    def median_bad_fraction(self) -> float:
        """The median scene's fraction of pixels that fit badly."""
        return float(
            np.median([each["badly_fitted_fraction"] for each in self.figures.values()] or 0)
        )

    def badly_fitted(self) -> list[str]:
        """Return the scenes that the common endmembers fit badly, the worst first."""
        limit = max(MIN_BAD_FRACTION, BAD_RATIO * self.median_bad_fraction)
        fractions = {name: each["badly_fitted_fraction"] for name, each in self.figures.items()}
        return sorted(
            (name for name in fractions if fractions[name] > limit),
            key=lambda name: -fractions[name],
        )


def write_campaign(
    materials: ExportedMaterials, choices: Choices, folder: Path, scenes: Sequence[Row] = ()
) -> None:
    """Write the combined result and its tables, in place of all that an earlier run wrote."""
    model = replace(materials.model, exported=export_record(choices, materials))
    names = [
        *table_files(MATERIAL_TABLES),
        *[SCENES_TABLE] * bool(scenes),
        store.MODEL,
        store.SUMMARY,
    ]
    with locked(folder), RESULT.replacing(folder, names, inputs=choices.files) as stage:
        for name, write in MATERIAL_TABLES.items():
            write(materials, stage / name)
        if scenes:
            write_csv(stage / SCENES_TABLE, list(scenes[0]), scenes)
        store.write(model, stage)


def scene_rows(findings: CampaignFindings, rows: Sequence[Row]) -> list[Row]:
    """Return `SCENES_TABLE` for a batch's summary `rows`. A failed scene has only its error."""
    numbers = range(1, len(findings.materials.inventory.rows) + 1)
    abundance_columns = [f"abundance_{number}" for number in numbers]
    columns = ["path", "folder", "status", *_FIGURES, "fits_badly", *abundance_columns, "error"]
    badly_fitted, table = set(findings.badly_fitted()), list[Row]()
    for row in sorted(rows, key=lambda row: row["folder"]):
        cells = {key: row.get(key) for key in ("path", "folder", "status", "error")}
        if figures := findings.figures.get(row["folder"]):
            cells |= {**figures, "fits_badly": row["folder"] in badly_fitted}
            cells |= dict(zip(abundance_columns, figures["mean_abundance"], strict=True))
        table.append({column: cells.get(column) for column in columns})
    return table
