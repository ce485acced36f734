"""Merging the members' moments, and pooling their samples in proportion to their sizes.

Pixel ``i`` of the shuffled sample of a scene of ``n`` pixels gets the key ``(i + u) / n``, where
``u``, from 0 to 1, comes from the scene's digest. The pool is the pixels whose key is under one
limit, in the order of their keys. So each scene gives the same fraction of its pixels, and any
first part of the pool is a fair sample too.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsisub._types import Floats, Integers
from hsisub.campaign.scenes import Contribution, Scene, Scenes
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments

#: The most pixels in the pool: as many as counting the materials reads, eight runs of 4,096.
MAX_POOLED = 32_768


@dataclass(frozen=True, eq=False)
class Pool:
    """The pooled ``(pixel, band)`` `values`, and each one's scene (among the members) and place.

    `indices` are row-major positions in an image of `width` columns, the widest scene's.
    """

    values: Floats
    scenes: Integers
    indices: Integers
    width: int


def on_shared_bands(scenes: Scenes, bands: Bands) -> Iterator[tuple[Scene, Contribution, Integers]]:
    """Yield each member, its arrays, and where the shared `bands` stand in those."""
    for scene in scenes.members:
        order = np.argsort(scene.positions)
        columns = order[np.searchsorted(scene.positions[order], bands.used)]
        yield scene, scenes.contribution(scene), columns


def merged_moments(scenes: Scenes, bands: Bands) -> Moments:
    """Return the moments of all the members' pixels."""
    merged = Moments.of(np.empty((0, len(bands.used))))
    for _, contribution, columns in on_shared_bands(scenes, bands):
        merged += contribution.moments.select(columns)
    return merged


def pooled_samples(scenes: Scenes, bands: Bands) -> Pool:
    """Pool the members' samples. That of the largest scene bounds the fraction that all give."""
    members = scenes.members
    limit = min(scene.n_sampled / scene.n_pixels for scene in members)
    limit = min(limit, MAX_POOLED / sum(scene.n_pixels for scene in members))
    keys = [_keys(scene, limit) for scene in members]
    # Each pixel's row in the pool is the rank of its key.
    row_of = np.argsort(np.argsort(np.concatenate(keys), kind="stable"))
    rows = np.split(row_of, np.cumsum([len(each) for each in keys])[:-1])
    pool = Pool(
        values=np.empty((len(row_of), len(bands.used)), np.float32),
        scenes=np.empty(len(row_of), np.int64),
        indices=np.empty(len(row_of), np.int64),
        width=max(scene.width for scene in members),
    )
    n_taken: Counter[bytes] = Counter()  # a scene that came twice gives other pixels each time
    for number, (scene, contribution, columns) in enumerate(on_shared_bands(scenes, bands)):
        sample, own_rows = contribution.sample, rows[number]
        assert sample is not None
        taken = (n_taken[scene.digest] + np.arange(len(own_rows))) % scene.n_sampled
        n_taken[scene.digest] += len(own_rows)
        pool.values[own_rows] = sample.values[taken][:, columns]
        pool.scenes[own_rows] = number
        pool.indices[own_rows] = at_width(sample.indices[taken], scene.width, pool.width)
    return pool


def at_width(indices: Integers, width: int, new_width: int) -> Integers:
    """Return the row-major positions of the same rows and columns in a wider image."""
    return indices // width * new_width + indices % width


def _keys(scene: Scene, limit: float) -> Floats:
    offset = int.from_bytes(scene.digest[-4:]) / 2**32
    keys = (np.arange(scene.n_sampled) + offset) / scene.n_pixels
    return keys[keys < limit]
