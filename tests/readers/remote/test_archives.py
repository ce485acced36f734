"""ZIP and tar: finding the scene, and unpacking only what is safe."""

import io
import tarfile
import zipfile

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from archive_files import members_of, packed, write_archive
from envi_files import write_envi
from hsisub_readers import CubeFormatError, open_cube
from hsisub_readers.errors import FormatProblem
from hsisub_readers.remote import archives
from hsisub_readers.remote.files import safe_name
from raster_files import write_bands
from servers import copies

pytestmark = pytest.mark.usefixtures("cache")
VALUES = np.random.default_rng(0).integers(1, 9000, (30, 30, 20)).astype("int16")


@pytest.fixture
def delivery(tmp_path):
    """The members of a scene with its geometry and a document."""
    (folder := tmp_path / "delivery").mkdir()
    write_envi(folder / "line_img", VALUES)
    write_envi(folder / "line_glt", np.ones((4, 4, 2), "int32"))
    return members_of(folder) | {"README.txt": b"About", "__MACOSX/._line_img.hdr": b"\0"}


def two_scenes(folder):
    folder.mkdir()
    for number in (1, 2):
        write_envi(folder / f"s{number}.img", VALUES + number)
    return members_of(folder, "in/")


@pytest.mark.parametrize("name", ["a.zip", "a.tar", "a.tar.gz", "a.tar.bz2", "a.tar.xz"])
def test_an_archive_opens_as_its_scene(server, delivery, name):
    path = write_archive(server.folder / name, delivery)
    for source in (path, f"{server.url}/{name}", io.BytesIO(path.read_bytes())):
        np.testing.assert_array_equal(open_cube(source), VALUES)
    assert server.n_bytes <= 1.1 * path.stat().st_size
    server.sent.clear()
    assert open_cube(f"{server.url}/{name}").encoding["source"] == f"{server.url}/{name}"
    assert server.sent == []


def test_archives_nest_up_to_a_limit(tmp_path, cache, delivery):
    members = delivery
    for depth in range(1, archives.MAX_DEPTH + 1):
        name = f"level{depth}" + (".zip" if depth % 2 else ".tar.gz")
        members = {name: packed(name, members)}
    with pytest.raises(CubeFormatError, match="more than 4 deep"):
        open_cube(write_archive(tmp_path / "deep.zip", members))
    assert copies(cache) == []
    (tmp_path / name).write_bytes(members[name])
    np.testing.assert_array_equal(open_cube(tmp_path / name), VALUES)


@pytest.mark.parametrize("name", ["a.zip", "a.tar", "a.tar.gz"])
def test_one_of_several_scenes_is_named(tmp_path, server, name):
    path = write_archive(server.folder / name, two_scenes(tmp_path / "two"))
    for archive in (f"{server.url}/{name}", path):
        with pytest.raises(CubeFormatError, match=rf"holds 2 scenes \({archive}/in/s1.img, "):
            open_cube(archive)
        np.testing.assert_array_equal(open_cube(f"{archive}/in/s2.hdr"), VALUES + 2)
        np.testing.assert_array_equal(open_cube(f"zip://in/s2.img::{archive}"), VALUES + 2)
    assert server.n_bytes <= (1 if name == "a.tar.gz" else 0.65) * path.stat().st_size
    with pytest.raises(CubeFormatError, match="is not in that archive"):
        open_cube(path / "in/s3.img")


def test_a_store_and_a_folder_of_bands(tmp_path):
    xr.Dataset({"cube": (("y", "x", "band"), VALUES)}).to_zarr(tmp_path / "z", zarr_format=2)
    (tmp_path / "b").mkdir()
    write_bands(tmp_path / "b", [f"band{k}.tif" for k in range(20)], VALUES)
    for number, (folder, prefix) in enumerate([("z", ""), ("z", "in/z/"), ("b", "in/")]):
        path = write_archive(tmp_path / f"{number}.zip", members_of(tmp_path / folder, prefix))
        np.testing.assert_array_equal(open_cube(path), VALUES)


def test_a_cube_is_known_by_its_content(tmp_path):
    np.save(stream := io.BytesIO(), VALUES[..., :1] + np.arange(20))
    path = write_archive(tmp_path / "a.zip", {"cube.0": stream.getvalue(), "other.0": b"text"})
    assert open_cube(path).shape == VALUES.shape


def test_an_archive_without_a_scene(tmp_path):
    with pytest.raises(CubeFormatError, match=r"holds no scene.*a\.txt"):
        open_cube(write_archive(tmp_path / "a.zip", {"a.txt": b"text"}))


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
@pytest.mark.parametrize("member", ["../../../../out", "a/../../../../../out", "..\\..\\out"])
def test_no_name_leads_out_of_the_cache(tmp_path, delivery, name, member):
    with pytest.raises(CubeFormatError, match="leads out of its folder"):
        open_cube(write_archive(tmp_path / name, delivery | {member: b"x"}))
    assert not list(tmp_path.rglob("out"))


@given(st.lists(st.sampled_from(["..", ".", "/", "\\", "a", " ", "C:"]), max_size=8).map("".join))
def test_a_safe_name_is_relative_and_never_climbs(name):
    try:
        parts = safe_name(name).split("/")
    except FormatProblem:
        return
    assert not {"", ".", ".."} & set(parts)


def test_no_link_or_absolute_name_leads_out_of_the_cache(tmp_path, cache, delivery):
    (outside := tmp_path / "outside").mkdir()
    (outside / "mine").write_text("mine")
    path = write_archive(tmp_path / "a.tar", delivery | {f"{outside}/absolute.txt": b"x"})
    with tarfile.open(path, "a") as archive:
        for name, kind, to in [("soft", tarfile.SYMTYPE, ""), ("hard", tarfile.LNKTYPE, "mine")]:
            link = tarfile.TarInfo(name)
            link.type, link.linkname = kind, str(outside / to)
            archive.addfile(link)
        for name in ("soft/through.txt", "hard"):
            archive.addfile(tarfile.TarInfo(name))
    np.testing.assert_array_equal(open_cube(path), VALUES)
    assert {file.name: file.read_text() for file in outside.iterdir()} == {"mine": "mine"}
    assert not any(file.is_symlink() for file in cache.rglob("*"))


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
def test_what_would_unpack_past_the_limit_is_refused(tmp_path, cache, monkeypatch, name):
    monkeypatch.setenv("HSISUB_CACHE_SIZE", "1 MB")
    inner = {"a.img": bytes(2 * 10**6)}
    for members in (inner, {"inner.zip": packed("inner.zip", inner)}):
        with pytest.raises(CubeFormatError, match="past the cache's limit of 1,000,000"):
            open_cube(write_archive(tmp_path / name, members))
        assert copies(cache) == []


def test_too_many_members_are_refused(tmp_path, monkeypatch, delivery):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 3)
    with pytest.raises(CubeFormatError, match="more than 3 files"):
        open_cube(write_archive(tmp_path / "a.tar.gz", delivery))


@pytest.mark.parametrize(("name", "end"), [("a.zip", -99), ("a.tar.gz", -4), ("a.tar", 1100)])
def test_a_cut_archive_is_refused(tmp_path, delivery, name, end):
    (tmp_path / name).write_bytes(packed(name, delivery)[:end])
    with pytest.raises(CubeFormatError, match="damaged or incomplete archive"):
        open_cube(tmp_path / name)


def test_a_password_is_named(tmp_path, delivery):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.img", b"x")
        archive.infolist()[0].flag_bits |= 1
    with pytest.raises(CubeFormatError, match="password"):
        open_cube(tmp_path / "a.zip")
