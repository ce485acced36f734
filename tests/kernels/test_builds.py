"""Compiling and choosing the kernels, and doing without them."""

import shutil
import sysconfig

import numpy as np
import pytest

from hsisub.kernels import builds, calls, library

can_compile = pytest.mark.skipif(
    sysconfig.get_platform() != builds.PLATFORM or not shutil.which("cc"),
    reason="the kernels cannot be compiled here",
)


@pytest.fixture
def sources(tmp_path, monkeypatch):
    """A copy of the kernels' sources that nothing has been built from."""
    folder = shutil.copytree(builds.FOLDER, tmp_path / "k", ignore=shutil.ignore_patterns("*.so"))
    for module in (builds, library):
        monkeypatch.setattr(module, "FOLDER", folder)
    monkeypatch.delenv(library.CHOICE, raising=False)
    library.load.cache_clear()
    yield folder
    library.load.cache_clear()


@can_compile
def test_a_build_compiles_without_warnings_and_goes_stale_with_its_source(sources, monkeypatch):
    monkeypatch.setenv("CC", "cc -Werror")
    assert len(files := builds.compile_into(sources)) == len(builds.BUILDS)
    assert {file.name for file in files} == set(map(builds.file_name, builds.BUILDS))
    with (sources / "matrix.h").open("a") as header:
        header.write("\n")
    assert library.chosen() == "numpy"


@pytest.mark.parametrize("compiler", ["false", "true", "no-such-compiler"])
def test_a_compiler_that_makes_nothing_is_an_os_error_and_leaves_nothing(
    sources, monkeypatch, compiler
):
    monkeypatch.setenv("CC", compiler)
    before = set(sources.iterdir())
    with pytest.raises(OSError):
        builds.compile_into(sources)
    assert set(sources.iterdir()) == before


def test_a_damaged_build_is_passed_over(sources):
    for build in builds.BUILDS:
        (sources / builds.file_name(build)).write_text("not a library")
    assert library.chosen() == "numpy"


def test_the_choice_is_checked(monkeypatch):
    monkeypatch.setenv(library.CHOICE, " NumPy")
    assert not calls.is_compiled()
    monkeypatch.setenv(library.CHOICE, "fast")
    with pytest.raises(ValueError, match="HSISUB_KERNELS is 'fast'"):
        library.chosen()


def test_arrays_that_do_not_fit_never_reach_the_kernels():
    pixels, slopes, wanted = np.ones((9, 20), np.float32), np.ones((1, 20)), np.ones(9, bool)
    bands = calls.band_table(np.arange(20))
    with pytest.raises(ValueError, match="shape"):
        calls.sum_products(pixels[None], bands, np.array([0]), slopes, wanted[1:])
    with pytest.raises(IndexError):
        calls.sum_products(pixels[None], bands, np.array([20]), slopes, wanted)
    with pytest.raises(IndexError):
        calls.sum_products(pixels[None, :, 1:], bands, np.array([0]), slopes, wanted)
    with pytest.raises(ValueError, match="shape"):
        calls.project(pixels, pixels[0], pixels[0], (0, 0), np.ones((19, 2)), None, np.eye(2), 2)
