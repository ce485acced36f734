"""One writer at a time."""

import errno
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import filelock
import numpy as np
import pytest

import hsisub
from hsisub.output.staging.lock import LOCK, locked

HOLD = """
import os, sys, filelock
filelock.lock_descriptor(os.open(sys.argv[1], os.O_RDWR | os.O_CREAT))
print(flush=True)
sys.stdin.read()
"""


def test_a_live_process_holds_the_lock_and_a_killed_one_does_not(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path / LOCK], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(TimeoutError, match="another hsisub run"), locked(tmp_path, wait=0.1):
            pass
        holder.kill()
    with locked(tmp_path, wait=0):
        pass
    assert not os.listdir(tmp_path)


def test_writers_take_turns_although_each_removes_the_file(tmp_path):
    inside, most = [], []

    def write(number):
        with locked(tmp_path):
            inside.append(number)
            time.sleep(0.001)
            most.append(len(inside))
            inside.remove(number)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(200)))
    assert most == [1] * 200


def test_images_of_different_names_do_not_wait_for_a_batch(tmp_path):
    with locked(tmp_path):
        assert hsisub.write_cube(np.ones((2, 2, 2)), tmp_path / "a.img").exists()


def test_a_drive_without_locks_is_written_with_a_warning(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", refuse)
    with pytest.warns(UserWarning, match="no file locks"):
        hsisub.write_cube(np.ones((2, 2, 2)), tmp_path / "a.img")
    assert sorted(os.listdir(tmp_path)) == ["a.hdr", "a.img"]


@pytest.mark.parametrize("is_readable", [True, False])
def test_another_accounts_lock_file_on_nfs_is_named(tmp_path, monkeypatch, is_readable):
    (tmp_path / LOCK).touch()
    open_file = os.open

    def open_as_another_account(path, flags, *mode):
        if flags & os.O_RDWR or not is_readable:
            raise PermissionError(errno.EACCES, "Permission denied")
        return open_file(path, flags, *mode)

    def lock_as_nfs(*arguments, **options):
        raise OSError(errno.EBADF, "Bad file descriptor")

    monkeypatch.setattr(os, "open", open_as_another_account)
    monkeypatch.setattr(filelock, "lock_descriptor", lock_as_nfs)
    with pytest.raises(PermissionError, match=f"{LOCK}: another .* delete it"), locked(tmp_path):
        pass
