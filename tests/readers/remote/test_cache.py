"""The cache: its limit, copies that are in use, several users at once, and a full disk."""

import errno
import gc
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hsisub_readers import CubeFormatError, open_cube
from hsisub_readers.remote import fetching
from servers import copies

VALUES = np.random.default_rng(0).random((25, 20, 1), "float32") + np.arange(20, dtype="float32")


@pytest.fixture
def urls(server, monkeypatch):
    """Four scenes, and a cache that holds two."""
    monkeypatch.setenv("HSISUB_CACHE_SIZE", "90 kB")
    for number in range(4):
        np.save(server.folder / f"{number}.npy", VALUES + number)
    return [f"{server.url}/{number}.npy" for number in range(4)]


def use(*urls):
    for url in urls:
        open_cube(url)
        gc.collect(1)


def test_the_copy_that_was_used_longest_ago_makes_room(urls, cache):
    (mine := cache / "mine").mkdir(parents=True)
    use(urls[0], urls[1], urls[0], urls[2])
    assert copies(cache) == ["0.npy", "2.npy"]
    assert mine.exists()


def test_a_lazy_array_keeps_its_copy(urls, cache):
    lazy = (open_cube(urls[0])[2:] * 2).data
    use(*urls[1:])
    np.testing.assert_array_equal(lazy, VALUES[2:] * 2)
    del lazy
    gc.collect()
    use(*urls[1:3])
    assert copies(cache) == ["1.npy", "2.npy"]


def test_another_process_keeps_its_copy_until_it_is_killed(urls, cache):
    code = (
        "import sys; from hsisub_readers.remote.fetching import local_parts\n"
        "held = local_parts(sys.argv[1], None, None); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, urls[0]], **pipes) as other:
        other.stdout.readline()
        use(*urls[1:])
        assert copies(cache) == ["0.npy", "3.npy"]
        other.kill()
    use(urls[1])
    assert copies(cache) == ["1.npy", "3.npy"]


def test_those_who_want_one_scene_at_once_fetch_it_once(urls, server):
    with ThreadPoolExecutor(4) as pool:
        cubes = list(pool.map(open_cube, [urls[0]] * 4))
    np.testing.assert_array_equal(cubes, [VALUES] * 4)
    assert len(server.sent) == 1


def test_a_copy_that_has_lost_a_file_is_made_again(urls, cache):
    use(urls[0])
    next(cache.rglob("0.npy")).unlink()
    np.testing.assert_array_equal(open_cube(urls[0]), VALUES)


@pytest.mark.parametrize(("size", "cause"), [("1kB", "past the cache's limit"), ("big", "such as")])
def test_a_file_past_the_limit_is_not_fetched(urls, server, monkeypatch, size, cause):
    monkeypatch.setenv("HSISUB_CACHE_SIZE", size)
    with pytest.raises(CubeFormatError, match=cause):
        open_cube(urls[0])
    assert server.sent == []


def test_a_full_disk_is_foreseen(urls, server, monkeypatch):
    usage = shutil.disk_usage(server.folder)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(CubeFormatError, match=r"0\.npy: .*too full.*HSISUB_CACHE_DIR"):
        open_cube(urls[0])
    assert server.sent == []


def test_a_disk_that_fills_meanwhile_leaves_nothing(urls, cache, monkeypatch):
    def fail(bar, n_bytes):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(fetching.ByteBar, "advance", fail)
    with pytest.raises(CubeFormatError, match=r"0\.npy: .*No space left.*HSISUB_CACHE_DIR"):
        open_cube(urls[0])
    assert copies(cache) == []
