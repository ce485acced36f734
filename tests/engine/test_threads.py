"""A computation leaves no thread, limit or callback behind for the rest of the process."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hsisub.engine.threads import Meanwhile, compute, one_blas_thread
from scenes import mixture, quick

FORKING = """
import multiprocessing, sys, tempfile
import hsisub

def count(seed):
    scene = hsisub.simulate_scene(3, shape=(30, 30), n_bands=30, snr_db=50, seed=seed)
    result = hsisub.analyze(scene.cube, methods=["hysime"])
    with tempfile.TemporaryDirectory() as folder:
        result.export(folder)
    return result.n_endmembers

first = count(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(first, *pool.map_async(count, [1, 2]).get(timeout=100))
"""


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own)

    limit = threadpool_limits(2, "blas")
    with threadpool_limits(None):  # on leaving, threadpoolctl lets other threads set limits again
        is_set = blas_threads() == {2}
    if not is_set:
        pytest.skip("this BLAS does not take a number of threads")
    yield
    limit.restore_original_limits()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_forked_pool_runs_after_an_analysis():
    run = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert run.stdout.split() == ["3", "3", "3"], run.stderr


@pytest.mark.usefixtures("two_blas_threads")
def test_blas_is_restored_after_two_analyses_that_overlap():
    """The first to start is the first to end, while the second is still in its pass."""
    values = mixture(3).cube
    started, go_on = [threading.Event() for _ in "12"], [threading.Event() for _ in "12"]

    def analyse(number):
        def wait(block):
            started[number].set()
            assert go_on[number].wait(60)
            return block

        lazy = da.from_array(values, chunks=-1, name=False)
        return quick(lazy.map_blocks(wait, meta=lazy._meta)).n_endmembers

    with ThreadPoolExecutor(2) as pool:
        runs = []
        for number in (0, 1):
            runs.append(pool.submit(analyse, number))
            assert started[number].wait(60)
        go_on[0].set()
        assert runs[0].result() == 3
        while_second_runs = blas_threads()
        go_on[1].set()
        assert runs[1].result() == 3
    assert (while_second_runs, blas_threads()) == ({1}, {2})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.usefixtures("two_blas_threads")
def test_a_child_forked_during_an_analysis_has_its_blas_threads():
    with one_blas_thread():
        if (child := os.fork()) == 0:
            os._exit(max(blas_threads()))
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2


def test_progress_is_not_told_of_other_computations():
    def compute_another(block):
        assert not dask.callbacks.Callback.active
        da.ones(50, chunks=1).sum().compute(scheduler="synchronous")
        return block

    told = []
    lazy = da.ones(3, chunks=1).map_blocks(compute_another, meta=np.empty(0))
    compute(lazy, stage="Ours", on_progress=lambda *progress: told.append(progress))
    assert told[-1][1] == told[-1][2] == len(told) < 50


def test_the_users_pool_is_used():
    with ThreadPoolExecutor(1, thread_name_prefix="theirs") as pool, dask.config.set(pool=pool):
        (name,) = compute(dask.delayed(lambda: threading.current_thread().name)())
    assert name.startswith("theirs")


def test_work_meanwhile_takes_a_thread_only_if_started_with_a_core_to_spare():
    def thread_used(*, start, n_threads=2):
        with dask.config.set(num_workers=n_threads), Meanwhile(threading.current_thread) as work:
            if start:
                work.start()
            return work.result()

    here, other = threading.current_thread(), thread_used(start=True)
    assert other is not here and not other.is_alive()
    assert thread_used(start=False) is here
    assert thread_used(start=True, n_threads=1) is here


def test_work_meanwhile_raises_in_the_caller():
    with dask.config.set(num_workers=2), Meanwhile(lambda: 1 / 0) as work:
        work.start()
        with pytest.raises(ZeroDivisionError):
            work.result()
