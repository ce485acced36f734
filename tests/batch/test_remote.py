"""Batches of URLs, prefixes, archives and STAC items, and the commands on them."""

import json
import subprocess
import sys
import threading

import fsspec
import numpy as np
import pytest
from distributed import Client
from typer.testing import CliRunner

import hsisub
from archive_files import members_of, packed, write_archive
from envi_files import write_envi
from folders import QUICK, contents, scene_at
from hsisub.cli.commands import app
from raster_files import write_bands, write_raster
from scenes import mixture
from servers import copies

#: Bytes of a scene's binary.
SCENE_BYTES = 24 * 25 * 40 * 4


def write_scenes(folder, counts=(3, 4)):
    for number, count in enumerate(counts):
        scene_at(folder / f"s{number}.img", count, seed=number)
    return folder


def run(paths, output, **options):
    return hsisub.analyze_batch(paths, output, **QUICK | options)


def test_a_list_of_urls_keeps_no_secret_and_resumes_without_fetching(tmp_path, server, cache):
    write_scenes(server.folder)
    (server.folder / "s1.hdr").rename(server.folder / "s1.img.hdr")
    login = {"headers": {"Authorization": "Bearer SECRET"}}
    server.intercept = lambda it: None if it.headers["Authorization"] else (401, {}, b"")

    def signed(signature, **options):
        names = ("s0.hdr", "s0.img", "gone.tif", "s1.img")
        urls = [f"{server.url}/{name}?sig={signature}" for name in names]
        (tmp_path / "urls.txt").write_text("\r\n".join(urls), encoding="utf-16")
        return run(f"@{tmp_path}/urls.txt", tmp_path / "out", storage_options=login, **options)

    table = signed("SECRET1", common=True)
    assert table["folder"].tolist() == ["./s0", "./gone", "./s1"]
    assert table["n_endmembers"].dropna().tolist() == [3, 4]
    assert table["error"][1] == f"{server.url}/gone.tif: is not found (404); check the URL"
    assert hsisub.load(tmp_path / "out/s0").source["path"] == f"{server.url}/s0.img"
    assert not any(b"SECRET" in content for content in contents(tmp_path / "out").values())
    assert (tmp_path / "out/s1/common_components.tif").exists()
    assert (len(server.sent), copies(cache)) == (4, [])

    assert signed("SECRET2", common=True)["resumed"].tolist() == [True, False, True]
    assert len(server.sent) == 4
    scene_at(server.folder / "s0.img", 5)
    assert signed("SECRET3")["n_endmembers"].dropna().tolist() == [5, 4]
    assert len(server.sent) == 6


def test_a_buckets_prefix_is_searched_like_a_folder(tmp_path, cache, s3_options):
    folder = write_scenes(tmp_path / "in/june").parent
    write_envi(folder / "s0_glt", np.ones((4, 4, 2), "int32"))
    write_raster(folder / "height.tif", np.ones((4, 4, 1), "int16")).close()
    (folder / "README.txt").write_text("About")
    bucket = fsspec.filesystem("s3", **s3_options)
    bucket.mkdir("mission")
    bucket.put(f"{folder}/", "mission/l2/", recursive=True)

    local = run(folder, tmp_path / "local")
    table = run("s3://mission/l2", tmp_path / "out", storage_options=s3_options)
    columns = ["folder", "dimension", "n_endmembers", "median_snr"]
    assert table[columns].equals(local[columns])
    assert table.attrs["passed_over"] == {
        path.replace(str(folder), "s3://mission/l2"): why
        for path, why in local.attrs["passed_over"].items()
    }
    again = run("s3://mission/l2/*/s1.hdr", tmp_path / "out", storage_options=s3_options)
    assert (again["folder"].tolist(), again["resumed"].all()) == (["./s1"], True)
    assert not any(b"SECRET" in content for content in contents(tmp_path / "out").values())


@pytest.mark.parametrize(
    ("name", "is_remote", "limit"),
    [("a.zip", True, 1.5), ("a.tar", True, 1.5), ("a.tar.gz", True, 9), ("a.tar.gz", False, 1.5)],
)
def test_an_archive_of_several_scenes(tmp_path, server, cache, monkeypatch, name, is_remote, limit):
    monkeypatch.setenv("HSISUB_CACHE_SIZE", str(int(limit * SCENE_BYTES)))
    path = write_archive(server.folder / name, members_of(write_scenes(tmp_path / "in"), "l2/"))
    archive = f"{server.url}/{name}" if is_remote else path
    table = run(archive, tmp_path / "out")
    assert table["path"].tolist() == [f"{archive}/l2/s0.img", f"{archive}/l2/s1.img"]
    assert table["n_endmembers"].tolist() == [3, 4]
    assert server.n_bytes <= 1.1 * path.stat().st_size
    assert copies(cache) == []
    server.sent.clear()
    assert run(archive, tmp_path / "out")["resumed"].all()
    assert server.sent == []


def test_band_files_among_other_scenes_are_one_scene(tmp_path, server):
    (folder := server.folder / "in").mkdir()
    names = [f"EO1H0010022003004110PZ_B{band:03}_L1T.TIF" for band in range(10, 22)]
    write_bands(folder, names, (1000 * mixture(3, n_bands=12).cube).astype("int16"))
    path = write_archive(tmp_path / "a.zip", members_of(write_scenes(folder, [3])))
    server.has_listings = True
    for number, source in enumerate((path, f"{server.url}/in/")):
        assert run(source, tmp_path / str(number))["n_file_bands"].tolist() == [12, 40]


def test_a_folder_of_deliveries(tmp_path, cache):
    members = members_of(write_scenes(tmp_path / "scenes", [3]))
    write_archive(tmp_path / "in/north.tar.gz", {"inner.zip": packed("inner.zip", members)})
    write_archive(tmp_path / "in/papers.zip", {"paper.pdf": b"%PDF"})
    (tmp_path / "in/cut.zip").write_bytes(packed("cut.zip", members)[:999])
    write_archive(tmp_path / "in/south.zip", members)
    write_scenes(tmp_path / "in/south", [3])
    table = run(tmp_path / "in", tmp_path / "out")
    assert dict(zip(table["folder"], table["status"], strict=True)) == {
        "./s0": "ok",
        "./cut": "failed",
        "./north": "ok",
    }
    assert list(table.attrs["passed_over"]) == [
        f"{tmp_path}/in/south.zip",
        f"{tmp_path}/in/papers.zip/paper.pdf",
    ]


def test_a_stac_search_is_followed_over_its_pages(tmp_path, server):
    write_scenes(server.folder)

    def page(name, items, following, **fields):
        features = [
            {"id": id, "assets": {"data": {"href": href, **fields}}} for id, href in items.items()
        ]
        links = [{"rel": "next", "href": following}]
        content = {"type": "FeatureCollection", "features": features, "links": links}
        (server.folder / name).write_text(json.dumps(content))

    page("1.json", {"north": "s0.img", "picture": "a.png"}, "2.json")
    page("2.json", {"south": "s1.img"}, "1.json")
    table = run(f"{server.url}/1.json", tmp_path / "out")
    assert table["folder"].tolist() == ["./north", "./picture", "./south"]
    assert table["n_endmembers"].dropna().tolist() == [3, 4]
    assert "no asset that could be the cube" in table["error"][1]
    page("2.json", {"south": "s1.img"}, "1.json", nodata=0)
    assert run(f"{server.url}/1.json", tmp_path / "out")["resumed"].tolist() == [True, False, False]


def test_pages_that_differ_only_in_a_token_are_all_read(tmp_path, server):
    def page(request):
        number = int(request.path[-1])
        content = {
            "features": [{"id": f"item{number}", "assets": {}}],
            "links": [{"rel": "next", "href": f"items.json?token={number + 1}"}] * (number < 3),
        }
        return 200, {}, json.dumps(content).encode()

    server.intercept = page
    table = run(f"{server.url}/items.json?token=1", tmp_path / "out")
    assert table["folder"].tolist() == ["./item1", "./item2", "./item3"]


def test_two_workers_with_a_small_cache_survive_a_kill(tmp_path, server, cache, monkeypatch):
    monkeypatch.setenv("HSISUB_CACHE_SIZE", str(int(3.1 * SCENE_BYTES)))
    size = sum(map(len, members_of(write_scenes(server.folder, [3] * 6)).values()))
    urls = [f"{server.url}/s{number}.img" for number in range(6)]
    is_reached, is_killed = threading.Event(), threading.Event()

    def stall_at_the_second_scene(request):
        if (request.command, request.name) == ("GET", "s1.hdr"):
            is_reached.set()
            is_killed.wait()

    server.intercept = stall_at_the_second_scene
    flags = ["-o", tmp_path / "out", "--method", "hysime", "--no-report"]
    with subprocess.Popen([sys.executable, "-m", "hsisub", "batch", *urls, *flags]) as first:
        assert is_reached.wait(100)
        first.kill()
    server.sent.clear()
    server.intercept = lambda request: None
    is_killed.set()
    assert "s1.img" in copies(cache)

    workers = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "host": "127.0.0.1"}
    with Client(**workers, protocol="tcp", dashboard_address="127.0.0.1:0"):
        table = run(urls, tmp_path / "out")
    assert table["resumed"].tolist() == [True] + [False] * 5
    assert table["n_endmembers"].tolist() == [3] * 6
    assert server.n_bytes <= 1.01 * size * 5 / 6
    assert copies(cache) == []


def test_a_signed_mask_is_recorded_without_its_signature(server):
    write_envi(server.folder / "mask.img", np.ones((40, 50, 1), "uint8"))
    result = hsisub.analyze(mixture().cube, methods=[], mask=f"{server.url}/mask.img?sig=SECRET")
    assert result.options["mask"] == f"{server.url}/mask.img"


def test_the_commands_take_a_url_and_show_no_secret(tmp_path, server):
    write_scenes(server.folder, [3])
    url = f"{server.url}/s0.hdr?token=SECRET"
    info = CliRunner().invoke(app, ["info", url, "--json"])
    assert json.loads(info.stdout)["path"] == f"{server.url}/s0.hdr"
    done = CliRunner().invoke(app, ["analyze", url, "--method", "hysime", "-o", f"{tmp_path}/out"])
    assert done.stdout.startswith("s0.hdr: ")
    assert "SECRET" not in info.output + done.output
    assert not any(b"SECRET" in content for content in contents(tmp_path / "out").values())
    assert len(server.sent) == 2
