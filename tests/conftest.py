"""Fixtures that the whole suite shares."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import servers
from hsisub.kernels import builds, library

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare each garbage collection the modules and the tests themselves, which all live on."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread_for_each_worker(request):
    """The workers of ``pytest -n`` fill the cores already, and idle BLAS threads spin."""
    if hasattr(request.config, "workerinput"):
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own)

        threadpool_limits(1, "blas")


@pytest.fixture(scope="session", autouse=True)
def own_cache_and_no_logins(tmp_path_factory):
    """Keep tests away from the user's cache and keys, and from the cloud's metadata service."""
    folder = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        patch.delenv("HSISUB_CACHE_SIZE", raising=False)
        patch.setenv("HSISUB_CACHE_DIR", str(folder / "cache"))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            patch.setenv(name, str(folder / "none"))
        yield


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """The empty folder of copies, with no pause between the attempts to fetch one."""
    monkeypatch.setenv("HSISUB_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("hsisub_readers.remote.transport.RETRY_SECONDS", (0, 0, 0))
    return tmp_path.resolve() / "cache" / "copies"


@pytest.fixture
def server(tmp_path, cache):
    """A web server on the loopback address, for the files in its ``folder``."""
    with servers.serving(tmp_path / "served") as running:
        yield running


@pytest.fixture
def other_server(tmp_path, server):
    """A second one, as another host."""
    with servers.serving(tmp_path / "elsewhere") as running:
        yield running


@pytest.fixture(scope="session")
def s3_options():
    """The options of s3fs for a stand-in on the loopback address."""
    with servers.s3_stand_in() as options:
        yield options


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
