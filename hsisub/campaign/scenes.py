"""The scenes of a campaign: a few facts of each in memory, and its arrays on disk.

The results are read once. Their arrays wait in a temporary file, about 1 MB a scene, so memory
does not grow with their number. They are read back in the order of their digests, so that nothing
depends on the order in which they came.
"""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np

from hsisub._types import Integers
from hsisub.materials.inventory import Inventory
from hsisub.materials.libraries.placement import brightest_pixels
from hsisub.materials.libraries.radiance import is_radiance
from hsisub.model import Model, screens_faults, width_of
from hsisub.preprocessing.bands import Bands
from hsisub.preprocessing.moments import Moments
from hsisub.subspace.base import SampledPixels


class Contribution(NamedTuple):
    """A scene's arrays, on the bands that it uses. An older result has only the moments."""

    moments: Moments
    sample: SampledPixels | None
    inventory: Inventory | None


@dataclass(eq=False, slots=True)
class Scene:
    """The few facts of a scene that stay in memory.

    Attributes
    ----------
    number, source
        Its place among the results, from 0, and the identity of its input.
    layout, used, positions
        All the bands of its file; those that it uses; and where they stand among the campaign's.
    level, is_radiance
        The mean value of its bright pixels, and whether it has the atmosphere's absorptions.
    is_screened
        Whether its faulty pixels were left out.
    n_pixels, n_sampled, width
        Its usable pixels, those in its sample, and its image's number of columns.
    digest, offset
        A hash of its content, and where its `Contribution` lies in the temporary file.
    problem
        Why it is kept out of the pool, if it is.
    """

    number: int
    source: dict[str, Any]
    layout: Bands
    used: Integers
    positions: Integers
    level: float
    is_radiance: bool | None
    is_screened: bool
    n_pixels: int
    n_sampled: int
    width: int
    digest: bytes
    offset: int
    problem: str = ""

    @property
    def name(self) -> str:
        """Its file's name, or else its number from 1."""
        return Path(self.source["path"]).name if self.source["path"] else f"scene {self.number + 1}"

    @property
    def why_kept_out(self) -> str:
        """The warning for a scene with a `problem`."""
        return f"{self.source['path'] or self.name} is kept out of the campaign. {self.problem}"


@dataclass(eq=False)
class Scenes:
    """All the scenes, in the order of their digests, and the file of their contributions."""

    file: IO[bytes]
    scenes: list[Scene] = field(default_factory=list)
    #: Scenes of one calibration share its `Scene.layout`.
    _layouts: dict[Any, Bands] = field(default_factory=dict)

    @classmethod
    @contextmanager
    def of(cls, results: Iterable[Model]) -> Iterator[Scenes]:
        """Read the results, and remove the temporary file afterwards."""
        with TemporaryFile(prefix="hsisub-") as file:
            campaign = cls(file)
            for result in results:
                campaign._add(result)
            if not campaign.scenes:
                raise ValueError("Give at least one result to combine.")
            campaign.scenes.sort(key=lambda scene: scene.digest)
            yield campaign

    @property
    def members(self) -> list[Scene]:
        """The scenes that are pooled."""
        return [scene for scene in self.scenes if not scene.problem]

    def contribution(self, scene: Scene) -> Contribution:
        """Read a scene's arrays back."""
        self.file.seek(scene.offset)
        return Contribution(*pickle.load(self.file))

    def _add(self, result: Model) -> None:
        bands, moments = result.bands, result.moments
        lists = (
            None if each is None else each.tobytes() for each in (bands.wavelengths, bands.fwhm)
        )
        layout = Bands(np.arange(bands.total), {}, bands.wavelengths, bands.fwhm)
        layout = self._layouts.setdefault((bands.total, *lists), layout)
        used = bands.used.astype(np.int16)
        wavelengths = result.wavelengths
        has_sample = result.sample is not None and result.materials is not None
        # The last digits of the moments depend on the processor, and the pixels do not.
        identity = result.sample.values if result.sample else moments.mean
        self.scenes.append(
            Scene(
                number=len(self.scenes),
                source=result.source,
                layout=layout,
                used=used,
                positions=used,
                level=brightest_pixels(moments),
                is_radiance=None
                if wavelengths is None
                else is_radiance(moments.mean[None], wavelengths),
                is_screened=screens_faults(result),
                n_pixels=result.n_pixels,
                n_sampled=len(result.sample.values) if result.sample and has_sample else 0,
                width=width_of(result),
                digest=hashlib.sha256(np.ascontiguousarray(identity, np.float32).data).digest(),
                offset=self.file.tell(),
            )
        )
        pickle.dump((moments, result.sample, result.materials), self.file)
