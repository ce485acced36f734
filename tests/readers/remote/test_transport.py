"""URLs and open files: the local answer, each byte once, clear failures, and no secret."""

import gc
import gzip
import io
import logging
import sys
import traceback

import fsspec
import numpy as np
import pytest
import xarray as xr

from envi_files import write_envi
from hsisub_readers import CubeFormatError, as_cube, open_cube
from hsisub_readers.remote import progress
from raster_files import write_bands, write_raster
from servers import LOGIN_PAGE, copies

VALUES = np.random.default_rng(0).integers(1, 9000, (12, 10, 6)).astype("int16")
WAVELENGTHS = [450, 550, 650, 750, 850, 950]
LOGIN = {"headers": {"Authorization": "Bearer SECRET", "X-API-Token": "SECRET"}}


def write_formats(folder):
    """Write one cube in each format, and return their names."""
    write_envi(folder / "a b.img", VALUES, wavelength=WAVELENGTHS)
    write_raster(folder / "b.tif", VALUES).close()
    coords = {"wavelength": ("band", WAVELENGTHS, {"units": "nm"})}
    dataset = xr.Dataset({"reflectance": (("y", "x", "band"), VALUES)}, coords)
    dataset.to_netcdf(folder / "c.nc", engine="h5netcdf")
    chunks = {"reflectance": {"chunks": (6, 10, 4)}}
    dataset.to_zarr(folder / "d.zarr", zarr_format=2, consolidated=True, encoding=chunks)
    dataset.to_zarr(folder / "e.zarr", zarr_format=3, consolidated=True, encoding=chunks)
    return ["a b.hdr", "a b.img", "b.tif", "c.nc", "d.zarr", "e.zarr"]


def tiff_on(server):
    write_raster(server.folder / "a.tif", VALUES).close()
    return f"{server.url}/a.tif"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_http_without_listings_gives_the_local_cube_and_moves_it_once(server):
    for name in write_formats(server.folder):
        cube = open_cube(f"{server.url}/{name}")
        xr.testing.assert_identical(cube, open_cube(server.folder / name))
        assert cube.encoding["source"] == f"{server.url}/{name}"
        n_sent = len(server.sent)
        open_cube(f"{server.url}/{name}")
        assert len(server.sent) == n_sent
    pixels = [name for name, _ in server.sent if not name.endswith(("zarr.json", ".zmetadata"))]
    assert len(pixels) == len(set(pixels))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_s3_gives_the_local_cube(tmp_path, cache, s3_options):
    (folder := tmp_path / "in").mkdir()
    names = write_formats(folder)
    bucket = fsspec.filesystem("s3", **s3_options)
    bucket.mkdir("formats")
    bucket.put(f"{folder}/", "formats/", recursive=True)
    for name in names:
        cube = open_cube(f"s3://formats/{name}", storage_options=s3_options)
        xr.testing.assert_identical(cube, open_cube(folder / name))

    write_envi(folder / "a b.img", VALUES + 1)
    bucket.put(f"{folder}/a b.img", "formats/a b.img")
    with bucket.open("formats/a b.img") as file:
        np.testing.assert_array_equal(open_cube(file), VALUES + 1)
    with pytest.raises(CubeFormatError, match=r"^s3://formats/z.tif: is not found"):
        open_cube("s3://formats/z.tif", storage_options=s3_options)


def test_a_changed_header_is_fetched_again(server):
    write_envi(server.folder / "a.img", VALUES, wavelength=WAVELENGTHS)
    first = open_cube(f"{server.url}/a.img")
    write_envi(server.folder / "a.img", VALUES + 1, wavelength=np.add(WAVELENGTHS, 1))
    second = open_cube(f"{server.url}/a.img")
    assert second["wavelength"][0] == 451
    np.testing.assert_array_equal([first, second], [VALUES, VALUES + 1])


def test_without_an_etag_no_copy_is_trusted_or_kept(server, cache):
    server.has_etags = False
    for values in (VALUES, VALUES + 1):
        write_envi(server.folder / "a.img", values)
        np.testing.assert_array_equal(open_cube(f"{server.url}/a.hdr"), values)
    gc.collect()
    assert copies(cache) == []


def test_a_flight_lines_shared_side_files_come_along(server):
    name = "f080611t01p00r07rdn_c_sc01_ort_img"
    write_envi(server.folder / name, np.full((2, 3, 20), 600, "int16"))
    rows = [f"{400 + 10 * band} 10 0.1 0.1 {band + 1}" for band in range(20)]
    (server.folder / "f080611t01p00r07rdn_c.spc").write_text("\n".join(rows))
    gains = [f"300 {band + 1}" for band in range(20)]
    (server.folder / "f080611t01p00r07rdn_c_gain").write_text("\n".join(gains))
    cube = open_cube(f"{server.url}/{name}.hdr")
    assert (cube["wavelength"][1], cube[0, 0, 0]) == (410, 2)


def test_a_header_may_be_kept_and_signed_apart(server, other_server):
    header = write_envi(server.folder / "a.img", VALUES)
    header.rename(other_server.folder / "a.hdr")
    cube = open_cube([f"{other_server.url}/a.hdr?sig=1", f"{server.url}/a.img?sig=2"])
    np.testing.assert_array_equal(cube, VALUES)


def test_bands_are_stacked_from_a_list_or_a_listing(server):
    (server.folder / "bands").mkdir()
    files = write_bands(server.folder / "bands", [f"b{k}.tif" for k in range(6)], VALUES)
    server.has_listings = True
    for source in (f"{server.url}/bands/", [f"{server.url}/bands/{it.name}" for it in files]):
        np.testing.assert_array_equal(open_cube(source), VALUES)


def test_a_store_that_cannot_be_listed_says_so(server):
    dataset = xr.Dataset({"cube": (("y", "x", "band"), VALUES)})
    dataset.to_zarr(server.folder / "a.zarr", zarr_format=2, consolidated=False)
    with pytest.raises(CubeFormatError, match="consolidate"):
        open_cube(f"{server.url}/a.zarr")
    server.has_listings = True
    np.testing.assert_array_equal(open_cube(f"{server.url}/a.zarr"), VALUES)


class Proxy:
    """Passes everything on to a file, as earthaccess's files do."""

    def __init__(self, file):
        self.file = file

    def __getattr__(self, name):
        return getattr(self.file, name)


def test_an_open_file_brings_its_login_and_its_header(server):
    write_envi(server.folder / "a.img", VALUES)
    server.intercept = lambda it: None if it.headers["Authorization"] else (401, {}, b"")
    system = fsspec.filesystem("http", client_kwargs=LOGIN)
    np.testing.assert_array_equal(as_cube(Proxy(system.open(f"{server.url}/a.img"))), VALUES)


def test_other_open_files(tmp_path, cache):
    write_raster(tmp_path / "a.tif", VALUES).close()
    content = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "a.tif.gz").write_bytes(gzip.compress(content))
    fsspec.filesystem("memory").pipe(f"{tmp_path}/a.tif", content)
    stream = io.BytesIO(content)
    stream.seek(5)
    with (tmp_path / "a.tif").open("rb") as plain, gzip.open(tmp_path / "a.tif.gz") as zipped:
        urls = (f"memory://{tmp_path}/a.tif", (tmp_path / "a.tif").as_uri())
        for source in (stream, plain, zipped, *urls):
            np.testing.assert_array_equal(as_cube(source), VALUES)
    assert stream.tell() == 5
    with pytest.raises(CubeFormatError, match="mode 'rb'"):
        open_cube(io.StringIO("ENVI"))


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_cut_connection_is_tried_again(server, has_ranges):
    url, server.has_ranges = tiff_on(server), has_ranges
    server.cuts["a.tif"] = [500, 300]
    np.testing.assert_array_equal(open_cube(url), VALUES)
    assert len(server.sent) == 3


def test_a_download_resumes_where_it_was_cut(server):
    values = np.zeros((1500, 1000, 10), "int16") + np.arange(1500, dtype="int16")[:, None, None]
    write_envi(server.folder / "a.img", values)
    server.cuts["a.img"] = [values.nbytes - 10]
    np.testing.assert_array_equal(open_cube(f"{server.url}/a.img"), values)
    assert server.n_bytes < 1.5 * values.nbytes  # what was still in a buffer is lost


def test_half_a_file_never_passes_for_a_whole_one(server, cache):
    url = tiff_on(server)
    server.cuts["a.tif"] = [100] * 4
    with pytest.raises(CubeFormatError, match=r"a\.tif: could not be fetched in 4 attempts"):
        open_cube(url)
    assert copies(cache) == []
    np.testing.assert_array_equal(open_cube(url), VALUES)


def test_a_file_that_is_replaced_meanwhile_is_refused(server):
    url = tiff_on(server)
    server.intercept = lambda it: (server.folder / "a.tif").touch() if it.command == "GET" else None
    with pytest.raises(CubeFormatError, match="changed while"):
        open_cube(url)


def test_a_side_file_that_fails_is_not_taken_for_absent(server):
    url = tiff_on(server)
    server.intercept = lambda it: (503, {}, b"") if it.name == "a.hdr" else None
    with pytest.raises(CubeFormatError, match=r"a\.hdr: could not be fetched.*503"):
        open_cube(url)


@pytest.mark.parametrize("name", ["a.tif", "a.hdr", "a.zip", "a.zarr", "a.json", "a"])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((401, {}, b""), r"needs a login \(401\)"),
        ((403, {}, b""), r"is forbidden \(403\)"),
        ((404, {}, b""), r"is not found \(404\)"),
        ((200, {"Content-Type": "text/html", "ETag": "1"}, LOGIN_PAGE), "login page"),
    ],
)
def test_a_refusal_is_one_line_without_secrets(server, cache, caplog, name, answer, cause):
    server.intercept = lambda request: answer
    url = f"{server.url}/{name}?X-Amz-Signature=" + "SECRET"
    with caplog.at_level(logging.DEBUG), pytest.raises(CubeFormatError, match=cause) as caught:
        open_cube(url, storage_options=LOGIN)
    assert str(caught.value).startswith(f"{server.url}/{name}")
    assert "SECRET" not in "".join(traceback.format_exception(caught.value)) + caplog.text
    assert copies(cache) == []


def test_a_bucket_that_refuses_or_gets_no_keys(server):
    server.intercept = lambda request: (403, {}, b"")
    endpoint = {"endpoint_url": server.url}
    for keys, cause in (({"key": "dummy", "secret": "SECRET"}, "forbidden"), ({}, "anon=True")):
        with pytest.raises(CubeFormatError, match=rf"^s3://bucket/a\.tif: .*{cause}"):
            open_cube("s3://bucket/a.tif", storage_options=endpoint | keys)


def test_enmaps_metadata_come_along(server):
    write_raster(server.folder / "P-SPECTRAL_IMAGE_COG.TIF", VALUES).close()
    band = (
        "<bandID><wavelengthCenterOfBand>{}</wavelengthCenterOfBand><FWHMOfBand>9</FWHMOfBand>"
        "<GainOfBand>2</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>"
    )
    bands = "".join(map(band.format, WAVELENGTHS))
    text = f"<level_X><bandCharacterisation>{bands}</bandCharacterisation></level_X>"
    (server.folder / "P-METADATA.XML").write_text(text)
    for name in ("P-SPECTRAL_IMAGE_COG.TIF", "P-METADATA.XML"):
        np.testing.assert_array_equal(open_cube(f"{server.url}/{name}"), 2 * VALUES)


def test_a_readers_error_names_the_url(server):
    (server.folder / "a.img").write_bytes(b"\1" * 99)
    with pytest.raises(CubeFormatError, match=f"^{server.url}/a.img: .*has no header"):
        open_cube(f"{server.url}/a.img?token=SECRET")


def test_a_missing_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(CubeFormatError, match="'remote' extra"):
        open_cube(tiff_on(server))


def test_a_new_signature_finds_the_same_copy(server, cache):
    write_envi(server.folder / "a.img", VALUES)
    server.allows_head = False
    server.intercept = lambda it: None if "sig=SECRET%2F" in it.path else (403, {}, b"")
    for number in "12":
        cube = open_cube(f"{server.url}/a.hdr?se={number}&sig=SECRET%2F{number}")
    assert [name for name, size in server.sent if size > 1] == ["a.hdr", "a.img"]
    assert "SECRET" not in repr((cube.encoding, cube.attrs, list(cache.rglob("*"))))


def test_a_query_that_names_the_file_keeps_files_apart(server):
    def by_query(request):
        stream = io.BytesIO()
        np.save(stream, VALUES + int(request.path[-1]))
        return 200, {"ETag": "same"}, stream.getvalue()

    server.intercept = by_query
    for number in (1, 2):
        cube = open_cube(f"{server.url}/download?token={number}")
        np.testing.assert_array_equal(cube, VALUES + number)


@pytest.mark.parametrize(
    "options", [LOGIN, {"client_kwargs": LOGIN | {"cookies": {"session": "SECRET"}}}]
)
def test_a_redirect_takes_no_login_to_another_host(server, other_server, options):
    tiff_on(other_server)
    server.intercept = lambda it: (302, {"Location": f"{other_server.url}/{it.name}"}, b"")
    cube = open_cube(f"{server.url}/a.tif?token=SECRET", storage_options=options)
    np.testing.assert_array_equal(cube, VALUES)
    assert all(headers["X-API-Token"] == "SECRET" for *_, headers in server.requests)
    assert "SECRET" not in repr(other_server.requests)


def test_fsspecs_configuration_is_for_the_named_host_too(server, other_server, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "http", LOGIN)
    test_a_redirect_takes_no_login_to_another_host(server, other_server, options=None)


def test_a_terminal_gets_a_bar(server, monkeypatch, capsys):
    monkeypatch.setattr(progress, "UPDATE_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    open_cube(tiff_on(server))
    assert "Fetching a.tif [####################]" in capsys.readouterr().err
