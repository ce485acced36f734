"""Fixtures that the whole suite shares."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from hsisub.kernels import builds, library

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread_for_each_worker(request):
    """The workers of ``pytest -n`` fill the cores already, and idle BLAS threads spin."""
    if hasattr(request.config, "workerinput"):
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own)

        threadpool_limits(1, "blas")


@pytest.fixture(params=[*builds.BUILDS, library.NONE])
def each_build(request, monkeypatch):
    """Run a test with each build of the kernels that runs here, and with none."""
    monkeypatch.setenv(library.CHOICE, request.param)
    if library.chosen() != request.param:
        pytest.skip(f"the {request.param} kernels are not compiled, or do not run here")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real scenes, which the project does not ship."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HSISUB_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("no folder of real scenes; set HSISUB_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def indian_pines():
    """Indian Pines as a read-only (145, 145, 200) uint16 array."""
    tensorly = pytest.importorskip("tensorly")
    cube = np.load(Path(tensorly.__file__).parent / "datasets/data/Indian_pines_corrected.npy")
    cube.flags.writeable = False
    return cube
