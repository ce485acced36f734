"""An export is all old or all new, whichever file operation fails or is the last before a kill."""

import errno
import os
import shutil
import stat
import sys
import tempfile
import warnings
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import hsisub
from folders import contents, open_in_excel
from hsisub.output import store
from hsisub.output.staging.lock import locked
from hsisub.output.staging.outputs import RESULT
from scenes import mixture

pytestmark = pytest.mark.filterwarnings("ignore:.*was in the way")

#: Python reports these itself, so the test sees operations that the code has yet to gain.
EVENTS = {"open", "os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.listdir", "os.scandir"}
observers = []


def observe(event, arguments):
    if observers and event in EVENTS and isinstance(arguments[0], str | Path):
        observers[0](event, str(arguments[0]))


sys.addaudithook(observe)


@contextmanager
def before_each_operation(folder, action):
    """Call `action(event, path)` before each operation in a folder, and each flush."""
    fsync = os.fsync

    def observer(event, path):
        if path.startswith(str(folder)):
            observers.clear()  # the action's own operations do not count
            try:
                action(event, path)
            finally:
                observers.append(observer)

    def flush(descriptor):
        observer("os.fsync", str(folder))
        fsync(descriptor)

    observers.append(observer)
    try:
        with mock.patch.object(os, "fsync", flush):
            yield
    finally:
        observers.clear()


@pytest.fixture(scope="module")
def results():
    cubes = (mixture(n, shape=(12, 12), n_bands=10, seed=n).cube for n in (3, 4))
    return [hsisub.analyze(cube, methods=[]) for cube in cubes]


@pytest.fixture(autouse=True)
def few_images(monkeypatch):
    """Further images would only repeat the same operations, a hundred times over."""
    monkeypatch.setattr("hsisub.output.contents.IMAGES", ("components", "denoised"))


@pytest.fixture
def model_encoded_once(monkeypatch):
    """Open the same files every time, but spare a hundred encodings and decodings of one model."""
    write, read, encoded, decoded = store.write, store.read, {}, {}

    def write_again(model, folder):
        names, key = (store.MODEL, store.SUMMARY), model.n_endmembers
        if key not in encoded:
            write(model, folder)
            encoded[key] = [(folder / name).read_bytes() for name in names]
            return
        for name, data in zip(names, encoded[key], strict=True):
            (folder / name).write_bytes(data)

    def read_again(folder):
        data = (folder / store.MODEL).read_bytes()
        if data not in decoded:
            decoded[data] = read(folder)
        return decoded[data]

    monkeypatch.setattr(store, "write", write_again)
    monkeypatch.setattr(store, "read", read_again)


class Case:
    """An earlier export among a user's files, some of which are in the next export's way."""

    def __init__(self, results, root, seed):
        self.earlier, self.later = results
        self.start = root / "start"
        self.earlier.export(self.start, format="envi", denoised=True, report=False)
        random = np.random.default_rng(seed)
        names = ["bands.csv", "endmembers.csv", "denoised.img", "components.tif.aux.xml"]
        self.users = {name: random.bytes(50) for name in random.choice(names, 2, replace=False)}
        self.users |= {"components.tif": random.bytes(50), "notes.txt": random.bytes(50)}
        for name, data in self.users.items():
            (self.start / name).write_bytes(data)
        self.old = contents(self.start)
        self.export(self.copy(root / "end"))
        self.new = contents(root / "end")

    def copy(self, target):
        return Path(shutil.copytree(self.start, target))

    def export(self, folder):
        self.later.export(folder, report=False)

    def check(self, folder):
        """Return "old", "new" or "noticed", having found the user's files intact."""
        found = contents(folder)
        assert set(self.users.values()) <= set(found.values())
        try:
            loaded = hsisub.load(folder)
        except hsisub.CubeFormatError as error:
            assert "interrupted" in str(error)
            state = "noticed"
        else:
            state = "old" if loaded.n_endmembers == self.earlier.n_endmembers else "new"
            assert self.is_like(found, self.old if state == "old" else self.new)
        if state == "noticed":
            with locked(folder):
                RESULT.recover(folder)
            assert contents(folder) == self.old
        return state

    @staticmethod
    def is_like(found, expected):
        """Files may record when they were written, but the two results differ in size as well."""
        exact = ("result.json", "bands.csv", "endmembers.csv", "endmembers.sli")
        sizes = [{name: len(data) for name, data in files.items()} for files in (found, expected)]
        return sizes[0] == sizes[1] and all(found[name] == expected[name] for name in exact)


@pytest.mark.usefixtures("model_encoded_once")
@pytest.mark.parametrize(("seed", "is_lasting"), [(0, False), (1, True)])
def test_each_file_operation_may_fail(results, tmp_path, seed, is_lasting):
    """Any operation fails once; or every rename fails from some point on, so undoing does too."""
    case, random, states = Case(results, tmp_path, seed), np.random.default_rng(seed), []
    for failing in count():
        folder, calls = case.copy(tmp_path / f"{failing}-"), count()
        number = int(random.choice([errno.EIO, errno.EACCES, errno.ENOSPC]))

        def fail(event, path, calls=calls, failing=failing, number=number):
            if is_lasting and event != "os.rename":
                return
            call = next(calls)
            if call == failing or (is_lasting and call > failing):
                raise OSError(number, os.strerror(number), path)

        try:
            with before_each_operation(folder, fail):
                case.export(folder)
        except OSError as error:
            assert ("Free some space" in str(error)) == (number == errno.ENOSPC)
            states.append(case.check(folder))
            assert states[-1] == ("old" if "the next run" not in str(error) else "noticed")
        else:
            assert case.check(folder) == "new"
        if next(calls) <= failing:
            break
    assert len(states) > (20 if is_lasting else 50)
    assert ("noticed" in states) == is_lasting


@pytest.mark.parametrize("seed", range(2, 4))
def test_a_kill_may_come_before_any_operation(results, tmp_path, seed):
    case, left = Case(results, tmp_path, seed), []
    folder = case.copy(tmp_path / "running")

    def keep_what_a_kill_would_leave(event, path):
        if event != "open":
            left.append(Path(shutil.copytree(folder, tmp_path / f"killed-{len(left)}")))

    with before_each_operation(folder, keep_what_a_kill_would_leave):
        case.export(folder)
    halfway = [each for each in left if RESULT.is_unfinished(each)]
    rerun = Path(shutil.copytree(halfway[len(halfway) // 2], tmp_path / "rerun"))
    for each in halfway:  # other programs never see old outputs beside new ones
        ours = set(contents(each).items()) - (case.old.items() & case.new.items())
        ours = {item for item in ours if item[1] not in case.users.values()}
        assert ours <= case.old.items() or not ours & case.old.items()
    assert list(dict.fromkeys(map(case.check, left))) == ["old", "noticed", "new"]
    case.export(rerun)
    assert case.check(rerun) == "new"
    assert sorted(path.name for path in rerun.glob(".*")) == [RESULT.manifest]


def test_a_file_edited_after_a_kill_survives_the_repair(results, tmp_path):
    results[0].export(tmp_path / "out", report=False)

    def copy_before_the_last_step(event, path):
        if event == "os.remove" and "journal" in path:
            shutil.copytree(tmp_path / "out", tmp_path / "killed")

    with before_each_operation(tmp_path / "out", copy_before_the_last_step):
        results[1].export(tmp_path / "out", report=False)
    (tmp_path / "killed/bands.csv").write_text("mine")
    results[1].export(tmp_path / "killed", report=False)
    assert (tmp_path / "killed/bands.kept.csv").read_text() == "mine"


def test_a_table_open_in_excel_leaves_everything_old(results, tmp_path):
    results[0].export(tmp_path, report=False)
    before = contents(tmp_path)
    with open_in_excel(tmp_path / "bands.csv"), pytest.raises(PermissionError) as raised:
        results[1].export(tmp_path, report=False)
    assert f"{tmp_path / 'bands.csv'}: cannot be written" in str(raised.value)
    assert "open in another program" in str(raised.value)
    assert "space" not in str(raised.value).removeprefix(str(tmp_path))
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="reads POSIX modes")
def test_staging_has_the_usual_permissions(results, tmp_path, monkeypatch):
    """Windows makes a folder of mode 700 private, and files keep that when they are moved out."""
    monkeypatch.delattr(tempfile, "mkdtemp")
    (tmp_path / "usual").mkdir()
    modes = set()

    def look(event, path):
        modes.update(stat.S_IMODE(it.stat().st_mode) for it in tmp_path.glob("out/.hsisub-part*"))

    with before_each_operation(tmp_path / "out", look):
        results[0].export(tmp_path / "out", report=False)
    assert modes == {stat.S_IMODE((tmp_path / "usual").stat().st_mode)}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems take only Unicode names")
@pytest.mark.parametrize("format", ["geotiff", "envi", "netcdf"])
def test_a_folder_need_not_be_utf8(results, tmp_path, format):
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*was in the way")
        for result in results:
            written = result.export(folder, format=format, report=False)
        image = hsisub.write_cube(result.transform(), folder / f"{folder.name}{written[0].suffix}")
    assert hsisub.load(folder).n_endmembers == 4
    assert image.stat().st_size == written[0].stat().st_size
