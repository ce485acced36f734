"""How much each count moves from one random part of a scene to another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hsisub.evaluation.recommendation import recommend
from hsisub.preprocessing.noise.models import NOISE_KINDS, scene_noise
from hsisub.preprocessing.passes.survey import Survey, survey
from hsisub.preprocessing.whitening import Noise
from hsisub.subspace import methods
from hsisub.subspace.base import Problem

if TYPE_CHECKING:
    import pandas as pd


def subsample_counts(
    scene: Survey, noise: Noise, options: Mapping[str, Any], *, n_subsamples: int, share: float
) -> pd.DataFrame:
    """Repeat an analysis with these `options` on random subsamples; see `Analysis.stability`."""
    import pandas as pd

    if not 0 < share < 1 or n_subsamples < 1:
        raise ValueError("Give a share between 0 and 1, and at least one subsample.")
    selection = replace(scene.pixels.selection, max_pixels=max(round(share * scene.n_pixels), 1))
    planned = methods.plan(options["methods"], options["method_options"])
    model = options["noise"] if options["noise"] in NOISE_KINDS else noise
    rows = []
    for seed in range(options["seed"] + 1, options["seed"] + 1 + n_subsamples):
        part = survey(
            scene.cube, scene.bands, selection, screen=scene.pixels.faults is not None, seed=seed
        )
        problem = Problem(part.moments, scene_noise(part, model), part.pixels, seed)
        answer = recommend(problem, unexplained=options["unexplained"], columns=part.columns)
        found = {"recommended": answer} | {
            name: methods.run(name, problem, answer.dimension, **chosen)
            for name, chosen in planned.items()
        }
        rows.append(
            {
                (count, name): getattr(each, count)
                for count in ("dimension", "n_endmembers")
                for name, each in found.items()
            }
        )
    table = pd.DataFrame(rows).rename_axis("subsample")
    return table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis="columns")
