"""`Analysis`, the result that users hold, and `load`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsisub._progress import progress_bar
from hsisub.evaluation.checks import CheckedModel
from hsisub.output import folder as folders
from hsisub.output import store, summary
from hsisub.output.writers.cubes import Format

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from hsisub.output.plots import Plots


class Analysis(CheckedModel):
    """What `hsisub.analyze` found.

    Attributes
    ----------
    dimension : int
        Recommended dimension of the centred signal subspace: what to keep for reduction.
    n_endmembers : int
        Recommended count for unmixing.
    endmember_range : tuple of int
        From the dominant materials to ``dimension + 1``, the most that the data can tell apart.
    reasons : dict of str
        A sentence for each of those three.
    estimates : dict of Estimate
        Each method's own answer, by name.
    n_pixels, n_bands : int
        What was used.
    warnings : list of str
        What was left out, and what else the user should know.
    bands
        ``used`` and ``dropped`` (by reason) hold band indices from 0.
    noise
        ``kind``, and the ``std`` and ``covariance`` of the bands used, in the cube's units.
    moments
        ``mean`` and ``covariance`` of the bands used.
    spectrum
        ``eigenvalues`` and ``eigenvectors`` of the whitened covariance, and the noise ``edge``.
    options, source, version
        The arguments, the input's identity and the package version, to reproduce the result.
    """

    @property
    def plot(self) -> Plots:
        """The plots, such as ``result.plot.eigenvalues()``; each takes and returns axes."""
        from hsisub.output.plots import Plots

        return Plots(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the plain numbers and lists: the object that ``--json`` prints."""
        return summary.as_dict(self)

    def to_dataframe(self) -> pd.DataFrame:
        """Return a row for the recommendation and one for each method."""
        return summary.as_dataframe(self)

    def to_dataset(self) -> xr.Dataset:
        """Return noise, eigenvalues, components, counts and posteriors as labelled arrays."""
        return summary.as_dataset(self)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``model.nc`` and ``result.json`` into a folder, for `hsisub.load`."""
        folders.save(self, Path(folder))

    def export(
        self,
        folder: str | os.PathLike[str],
        cube: Any = None,
        *,
        format: Format = "geotiff",
        denoised: bool = False,
        report: bool = True,
        progress: bool = False,
    ) -> list[Path]:
        """Write what ``hsisub analyze -o`` writes, and return the paths.

        That is the saved result, the components and, on request, the denoised cube in `format`,
        the endmembers, the table of bands and the `report`. Earlier files are replaced only once
        all new ones are complete. A loaded result needs its `cube`.
        """
        with progress_bar(show=progress) as bar:
            return folders.export(
                self, Path(folder), cube, format=format, denoised=denoised, page=report, report=bar
            )

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        from hsisub.output.pages.render import summary_html

        return summary_html(self)


def load(folder: str | os.PathLike[str]) -> Analysis:
    """Read a result that `Analysis.save`, `Analysis.export` or the command line wrote.

    Raises
    ------
    CubeFormatError
        If the folder holds no result, a damaged one, or one in a newer format.
    """
    return Analysis(**store.read(Path(folder).expanduser()))
