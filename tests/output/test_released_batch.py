"""A batch folder that a release wrote keeps opening, and can be run into again."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import hsisub

OPTIONS = {"methods": ["hysime", "cmibs"], "report": False, "common": True}


@pytest.fixture(
    params=sorted(Path(__file__).with_name("saved").glob("batch-version-*")),
    ids=lambda folder: folder.name,
)
def batch(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "batch"))


def rows(batch):
    with (batch / "results/summary.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_scene_opens_with_the_numbers_that_it_stored(batch):
    finished = [row for row in rows(batch) if row["status"] == "ok"]
    assert len(finished) == 2
    common = hsisub.load(batch / "results/common")
    for row in finished:
        folder, cube = batch / "results" / row["folder"], batch / "archive" / Path(row["path"]).name
        result = hsisub.load(folder)
        stored = ("dimension", "n_endmembers", "endmembers_low", "endmembers_high", "n_pixels")
        found = (result.dimension, result.n_endmembers, *result.endmember_range, result.n_pixels)
        assert found == tuple(int(row[column]) for column in stored)
        for model, name in ((result, "components.tif"), (common, "common_components.tif")):
            written = hsisub.open_cube(folder / name)
            np.testing.assert_allclose(model.transform(cube), written, rtol=1e-5, atol=1e-3)


def test_running_into_it_again_keeps_its_columns_and_its_counts(batch):
    before = rows(batch)
    hsisub.analyze_batch(batch / "archive", batch / "results", **OPTIONS)
    after = rows(batch)
    assert [name for name in after[0] if name in before[0]] == list(before[0])
    for name in ("status", "dimension", "n_endmembers"):
        assert [row[name] for row in after] == [row[name] for row in before]
