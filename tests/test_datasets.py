import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import hsisub
from hsisub import datasets


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server with one scene, which is all that the manifest lists."""
    served = tmp_path / "served"
    served.mkdir()
    np.save(served / "toy.npy", np.arange(24.0).reshape(2, 3, 4))
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        scene = {
            "url": f"http://127.0.0.1:{http.server_port}/toy.npy",
            "file": "toy.npy",
            "sha256": hashlib.sha256((served / "toy.npy").read_bytes()).hexdigest(),
            "credit": "made up",
        }
        monkeypatch.setattr(datasets, "_manifest", lambda: {"toy": scene})
        monkeypatch.setenv("HSISUB_DATA_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("HSISUB_DATA_URL", raising=False)
        yield served, scene
        http.shutdown()


def test_a_scene_is_downloaded_once(server):
    assert datasets.load("toy").values[1, 2, 3] == 23
    (server[0] / "toy.npy").unlink()
    assert datasets.load("toy").attrs["credit"] == "made up"


def test_a_mirror_replaces_the_address(server, monkeypatch):
    monkeypatch.setenv("HSISUB_DATA_URL", server[1]["url"].removesuffix("toy.npy"))
    server[1]["url"] += ".moved"
    assert datasets.fetch("toy").is_file()


def test_a_changed_or_missing_file_is_refused_and_not_kept(server, tmp_path):
    (server[0] / "toy.npy").write_bytes(b"something else")
    with pytest.raises(OSError, match="checksum is wrong"):
        datasets.fetch("toy")
    (server[0] / "toy.npy").unlink()
    with pytest.raises(OSError, match="could not be fetched"):
        datasets.fetch("toy")
    assert not list((tmp_path / "cache").iterdir())


def test_indian_pines_needs_no_download(indian_pines):
    np.testing.assert_array_equal(datasets.load("indian_pines"), indian_pines)


def test_wavelengths_drop_no_band_of_indian_pines(indian_pines):
    result = hsisub.analyze(datasets.load("indian_pines"), methods=[])
    assert result.n_bands == 200
    assert result.wavelengths[[0, -1]].tolist() == [400, 2489.1]


def test_the_wavelengths_are_those_of_their_sources(real_data, indian_pines, monkeypatch):
    calibration = np.loadtxt(real_data / "indian_pines/92AV3C.spc", skiprows=2)[:, 0]
    kept = np.delete(calibration, np.r_[103:108, 149:163, 219])
    np.testing.assert_allclose(datasets.load("indian_pines").wavelength, kept, atol=0.051)
    monkeypatch.setattr(datasets, "fetch", lambda name: real_data / "samson/Samson.mat")
    assert datasets.load("samson").wavelength[[0, -1]].values.tolist() == [401, 889]


def test_every_scene_has_its_credit_and_terms():
    for name in datasets.names():
        assert {"sha256", "credit", "terms", "reference_endmembers"} < set(datasets.describe(name))
    with pytest.raises(ValueError, match="choose from indian_pines"):
        datasets.load("urban")


def test_the_checksums_are_those_of_the_real_files(real_data):
    for scene in map(datasets.describe, datasets.names()):
        if "url" in scene:
            found = hashlib.sha256((real_data / scene["file"]).read_bytes())
            assert found.hexdigest() == scene["sha256"]
