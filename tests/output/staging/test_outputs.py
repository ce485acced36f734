"""We replace and remove only what we wrote."""

import os
import shutil
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsisub
from envi_files import write_envi
from folders import contents, scene_at
from hsisub.output.staging import ownership
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT, replacing_image
from scenes import mixture

pytestmark = pytest.mark.filterwarnings("error:.*was in the way")

SAVED = Path(__file__).parents[1] / "saved"
CUBE = np.random.default_rng(0).random((5, 6, 7), dtype="float32")


@pytest.fixture(scope="module")
def first():
    return hsisub.analyze(mixture(3, shape=(20, 20)).cube, methods=[])


@pytest.fixture(scope="module")
def second():
    return hsisub.analyze(mixture(4, shape=(20, 21), seed=1).cube, methods=[])


def export(result, folder, **options):
    return {path.name for path in result.export(folder, **{"report": False} | options)}


@pytest.mark.parametrize("name", ["bands.csv", "components.tif", "model.nc", "result.json"])
def test_the_users_file_is_kept_each_time(first, tmp_path, name):
    for number, mark in enumerate(["kept", "kept-2"]):
        (tmp_path / name).write_text(f"mine {number}")
        kept = name.replace(".", f".{mark}.")
        with pytest.warns(UserWarning, match=f"{name} was in the way.*now {kept}"):
            written = export(first, tmp_path)
        assert (tmp_path / kept).read_text() == f"mine {number}"
    assert len(contents(tmp_path).keys() - written) == 2
    export(first, tmp_path)


def test_an_edit_that_keeps_size_and_time_is_noticed(first, tmp_path):
    export(first, tmp_path)
    path, status = tmp_path / "bands.csv", (tmp_path / "bands.csv").stat()
    path.write_bytes(edited := path.read_bytes().replace(b"snr", b"SNR"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.warns(UserWarning, match="bands.kept.csv"):
        export(first, tmp_path)
    assert (tmp_path / "bands.kept.csv").read_bytes() == edited


def test_large_outputs_are_known_by_size_and_time(first, tmp_path, monkeypatch):
    monkeypatch.setattr(ownership, "MAX_CHECKSUM_BYTES", 0)
    export(first, tmp_path)
    export(first, tmp_path)
    os.utime(tmp_path / "components.tif", (1, 1))
    with pytest.warns(UserWarning, match="components.kept.tif"):
        export(first, tmp_path)


def test_links_and_folders_in_the_way_are_kept(first, tmp_path):
    (tmp_path / "out/components.tif").mkdir(parents=True)
    (tmp_path / "out/components.tif/a").write_text("a")
    (tmp_path / "b").write_text("b")
    (tmp_path / "out/bands.csv").symlink_to(tmp_path / "b")
    with pytest.warns(UserWarning, match="was in the way"):
        export(first, tmp_path / "out")
    found = contents(tmp_path)
    assert (found["out/components.kept.tif/a"], found["out/bands.kept.csv"]) == (b"a", b"b")


@pytest.mark.parametrize(
    ("binary", "afterwards"),
    [
        ("components.img", "components.kept.img"),
        ("components.bil", "components.bil"),
        ("components", "components.kept"),
        ("endmembers.dat", "endmembers.dat"),
    ],
)
def test_a_cube_in_the_way_still_opens(first, tmp_path, binary, afterwards):
    write_envi(tmp_path / binary, CUBE)
    with pytest.warns(UserWarning, match="was in the way"):
        export(first, tmp_path, format="envi")
    np.testing.assert_array_equal(hsisub.open_cube(tmp_path / afterwards), CUBE)
    np.testing.assert_allclose(hsisub.open_cube(tmp_path / "components.hdr"), first.transform())


def test_an_edited_header_keeps_its_binary(first, second, tmp_path):
    export(first, tmp_path, format="envi")
    with (tmp_path / "components.hdr").open("a") as header:
        header.write("sensor type = mine\n")
    with pytest.warns(UserWarning, match="was in the way"):
        export(second, tmp_path, format="envi")
    np.testing.assert_allclose(
        hsisub.open_cube(tmp_path / "components.kept.hdr"), first.transform()
    )


def test_what_is_not_renewed_goes_even_from_a_copy(first, second, tmp_path):
    export(first, tmp_path / "a", denoised=True, report=True)
    (tmp_path / "a/notes.txt").write_text("mine")
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copy)
    written = export(second, tmp_path / "b", format="netcdf")
    assert contents(tmp_path / "b").keys() == written | {"notes.txt"}


def test_an_earlier_output_that_is_now_the_input_stays(first, tmp_path):
    export(first, tmp_path, denoised=True)
    export(hsisub.analyze(tmp_path / "denoised.tif", methods=[], noise="none"), tmp_path)
    assert (tmp_path / "denoised.tif").exists()


def test_saving_keeps_the_images_of_the_same_fit_only(first, second, tmp_path):
    written = export(first, tmp_path)
    hsisub.load(tmp_path).save(tmp_path)
    assert contents(tmp_path).keys() == written
    second.save(tmp_path)
    assert contents(tmp_path).keys() == {"model.nc", "result.json"}


def test_a_model_from_elsewhere_is_noticed(first, second, tmp_path):
    export(first, tmp_path / "a")
    second.save(tmp_path / "b")
    shutil.copy(tmp_path / "b/model.nc", tmp_path / "a")
    with pytest.warns(UserWarning, match="may belong to another result"):
        hsisub.load(tmp_path / "a")


def test_a_directory_is_owned_as_a_file_is(tmp_path):
    def write(name):
        with locked(tmp_path), RESULT.replacing(tmp_path, ["a.zarr"]) as stage:
            (stage / "a.zarr/c").mkdir(parents=True)
            (stage / "a.zarr/c" / name).write_text(name)

    write("1")
    write("2")
    (tmp_path / "a.zarr/mine").write_text("mine")
    with pytest.warns(UserWarning, match="a.kept.zarr"):
        write("3")
    assert contents(tmp_path).keys() == {"a.zarr/c/3", "a.kept.zarr/c/2", "a.kept.zarr/mine"}


def test_a_named_directory_is_replaced_only_if_it_is_a_store(tmp_path):
    def write(name):
        with replacing_image(tmp_path / name, [name], []) as path:
            path.mkdir()
            (path / "zarr.json").write_text("new")

    for name in ("store/zarr.json", "store/0", "papers/thesis"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("old")
    write("store")
    with pytest.raises(ValueError, match="papers: is a folder"):
        write("papers")
    assert contents(tmp_path) == {"store/zarr.json": b"new", "papers/thesis": b"old"}


@pytest.fixture
def released(tmp_path):
    copied = shutil.copytree(SAVED / "export-version-1", tmp_path / "r", copy_function=shutil.copy)
    return Path(copied)


def test_the_releases_files_are_ours(second, released):
    assert hsisub.load(released).n_endmembers == 3
    assert export(second, released) == contents(released).keys()


def append(path):
    path.write_bytes(path.read_bytes() + b"remark = checked\r\n")


def change_a_number(path):
    path.write_bytes(path.read_bytes().replace(b"1,1,2", b"1,1,3", 1))


def overwrite_later(path):
    path.write_bytes(path.read_bytes()[::-1])
    os.utime(path, (time.time() + 60,) * 2)


def put_another_cube(path):
    write_envi(path, np.random.default_rng(0).normal(4000, 99, (16, 16, 12)))


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        *((name, append) for name in ("bands.csv", "endmembers.csv", "endmembers.hdr")),
        ("result.json", append),
        ("bands.csv", change_a_number),
        ("components.img", overwrite_later),
        ("components.img", put_another_cube),
        ("denoised.img", put_another_cube),
    ],
)
def test_the_users_changes_to_a_released_folder_are_not(second, released, name, edit):
    before = (released / name).read_bytes()
    edit(released / name)
    edited = (released / name).read_bytes()
    with warnings.catch_warnings(action="ignore"):  # only what is in the way is warned of
        export(second, released)
    assert edited != before
    assert edited in contents(released).values()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("binary", ["b.bil", "b"])
def test_write_cube_leaves_another_cube_its_header(tmp_path, binary):
    write_envi(tmp_path / binary, CUBE)
    before = contents(tmp_path)
    for values in (CUBE + 1, CUBE[:3]):
        hsisub.write_cube(values, tmp_path / "b.img")
        np.testing.assert_array_equal(hsisub.open_cube(tmp_path / "b.img"), values)
        np.testing.assert_array_equal(hsisub.open_cube(tmp_path / binary), CUBE)
    assert before.items() <= contents(tmp_path).items()
    assert len(os.listdir(tmp_path)) == 4


def test_write_cube_to_another_cubes_header_renames_that(tmp_path):
    write_envi(tmp_path / "b.bil", CUBE)
    with pytest.warns(UserWarning, match=r"now b\.bil\.hdr"):
        hsisub.write_cube(CUBE + 1, tmp_path / "b.hdr")
    np.testing.assert_array_equal(hsisub.open_cube(tmp_path / "b.hdr"), CUBE + 1)
    np.testing.assert_array_equal(hsisub.open_cube(tmp_path / "b.bil"), CUBE)


@pytest.mark.parametrize("header", ["b.hdr", "b.img.hdr"])
@pytest.mark.parametrize("target", ["b.img", "b.hdr"])
def test_write_cube_replaces_the_image_that_is_named(tmp_path, header, target):
    write_envi(tmp_path / "b.img", CUBE).rename(tmp_path / header)
    (tmp_path / "b.img.aux.xml").write_text("<PAMDataset/>")
    np.testing.assert_array_equal(
        hsisub.open_cube(hsisub.write_cube(CUBE[:2], tmp_path / target)), CUBE[:2]
    )
    assert len(contents(tmp_path)) == 2


def test_an_input_replaced_since_the_fit_is_refused(tmp_path):
    path = scene_at(tmp_path / "a.img")
    result = hsisub.analyze(path, methods=[])
    in_memory = hsisub.analyze(hsisub.open_cube(path).load(), methods=[])
    export(result, tmp_path / "out")
    before = contents(tmp_path / "out")
    scene_at(tmp_path / "a.img", seed=1)
    for write in (
        lambda: result.export(tmp_path / "out"),
        lambda: hsisub.load(tmp_path / "out").export(tmp_path / "out", path),
        lambda: hsisub.write_cube(result.transform(), tmp_path / "out/components.tif"),
    ):
        with pytest.raises(ValueError, match=r"a\.img: has changed since"):
            write()
    assert contents(tmp_path / "out") == before
    export(in_memory, tmp_path / "out")


def visible_copy(folder, target):
    """Copy as ``cp -r folder/*`` does: without the hidden files or the times."""
    ignore = shutil.ignore_patterns(".hsisub*")
    return shutil.copytree(folder, target, ignore=ignore, copy_function=shutil.copy)


def test_a_copy_without_hidden_files_is_still_ours_but_for_edits(first, second, tmp_path):
    export(first, tmp_path / "a", denoised=True, format="envi")
    first.save(tmp_path / "a")
    copy = visible_copy(tmp_path / "a", tmp_path / "b")
    append(copy / "bands.csv")
    with pytest.warns(UserWarning, match="bands.kept.csv"):
        written = export(second, copy)
    assert contents(copy).keys() == written | {"bands.kept.csv"}


def test_a_copy_of_a_batch_without_hidden_files(tmp_path):
    scene_at(tmp_path / "in/a.img")
    options = {"methods": [], "report": False, "common": True}
    hsisub.analyze_batch(tmp_path / "in", tmp_path / "a", **options)
    copy = visible_copy(tmp_path / "a", tmp_path / "b")
    hsisub.analyze_batch(tmp_path / "in", copy, seed=1, **options)
    assert contents(copy).keys() == contents(tmp_path / "a").keys()


def test_without_any_manifest_a_file_that_equals_the_new_one_is_replaced(first, tmp_path):
    export(first, tmp_path / "a")
    copy = visible_copy(tmp_path / "a", tmp_path / "b")
    (copy / "model.nc").unlink()
    assert export(first, copy) == contents(copy).keys()


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("format", "suffix"), [("geotiff", "tif"), ("envi", "img"), ("netcdf", "nc")]
)
def test_gdals_statistics_go_but_the_users_notes_stay(first, second, tmp_path, format, suffix):
    export(first, tmp_path, format=format)
    for stem in ("components", "abundances"):
        with rasterio.open(tmp_path / f"{stem}.{suffix}") as image:
            image.stats()
    assert (tmp_path / f"components.{suffix}.aux.xml").exists()
    notes = tmp_path / f"abundances.{suffix}.aux.xml"
    notes.write_text(notes.read_text().replace("STATISTICS_MEAN", "CHECKED_BY"))
    with pytest.warns(UserWarning, match="abundances.kept"):
        written = export(second, tmp_path, format=format)
    assert contents(tmp_path).keys() == written | {f"abundances.kept.{suffix}.aux.xml"}
