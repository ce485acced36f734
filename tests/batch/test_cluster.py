"""Batches and single scenes on a cluster, whose workers may die."""

import asyncio
import copy
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import dask
import numpy as np
import pytest

import hsisub
from folders import QUICK, scene_at
from hsisub.batch import job, run
from hsisub.batch.cluster import connect, run_each
from scenes import counts, quick


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as local:
        yield local


def test_a_cluster_gives_the_answers_of_one_machine(cluster, tmp_path):
    path = scene_at(tmp_path / "a.img", shape=(40, 50))
    cube = hsisub.open_cube(path).chunk(y=7)
    here = quick(cube, noise="spatial")
    with cluster.get_client() as client:
        from distributed import get_task_stream

        with get_task_stream(client) as stream:
            there = quick(cube, noise="spatial")
        written = hsisub.write_cube(there.denoise(), tmp_path / "b.nc")
        there.export(tmp_path / "out", report=False)
        assert hsisub.load(tmp_path / "out").to_dict() == here.to_dict()
    assert len(stream.data) >= 12
    assert counts(there) == counts(here)
    np.testing.assert_array_equal(there.moments.scatter, here.moments.scatter)
    np.testing.assert_allclose(hsisub.open_cube(written), here.denoise(), rtol=1e-6)


def test_a_killed_worker_loses_nothing(cluster, tmp_path):
    for seed in range(8):
        scene_at(tmp_path / f"in/{seed}.img", 3 + seed % 3, seed)
    with cluster.get_client() as client:
        pids = list(client.run(os.getpid).values())

    def kill_midway():
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob("out/*/scene.json"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(pids[0], signal.SIGKILL)
        finished_then.append(len(list(tmp_path.glob("out/*/result.json"))))

    finished_then, killer = [], threading.Thread(target=kill_midway)
    killer.start()
    table = hsisub.analyze_batch(
        tmp_path / "in", tmp_path / "out", scheduler=cluster.scheduler_address, **QUICK
    )
    killer.join()
    assert finished_then[0] < 8
    alone = hsisub.analyze_batch(tmp_path / "in", tmp_path / "alone", **QUICK)
    columns = ["status", "dimension", "n_endmembers", "median_snr"]
    assert table[columns].equals(alone[columns])
    assert set(table["status"]) == {"ok"}


def test_a_scene_that_kills_every_worker_fails_alone(tmp_path, monkeypatch):
    pytest.importorskip("distributed")

    def crash_on_b(scene):
        return os._exit(1) if scene.path.stem == "b" else job.run_scene(scene)

    for name in "abc":
        scene_at(tmp_path / f"in/{name}.img")
    monkeypatch.setattr(run, "run_scene", crash_on_b)
    # By this setting dask would give up at once on a worker that is restarting.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": 0}):
        table = hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", workers=1, **QUICK)
    assert table["status"].tolist() == ["ok", "failed", "ok"]
    assert "b.img: its workers died" in table["error"][1]
    assert not table["resumed"].any()


def test_a_cluster_closes_while_a_worker_that_died_at_once_is_restarting(monkeypatch):
    distributed = pytest.importorskip("distributed")
    from distributed.nanny import AsyncProcess, WorkerProcess

    poll, launch = WorkerProcess._wait_until_connected, AsyncProcess.start
    launching = threading.Event()

    async def poll_after_the_worker_has_died(self, *args):
        ready, stopped = await poll(self, *args), self.stopped
        monkeypatch.setattr(WorkerProcess, "_wait_until_connected", poll)
        monkeypatch.setattr(AsyncProcess, "start", launch_once_closing)
        await self.process.kill()
        await stopped.wait()
        await asyncio.to_thread(launching.wait, 1)  # the next start must not begin meanwhile
        return ready

    async def launch_once_closing(self):
        launching.set()
        while nanny.status == distributed.Status.running:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.1)
        await launch(self)

    children = set(multiprocessing.active_children())
    with connect(1, None) as client:
        nanny = client.cluster.workers[0]
        monkeypatch.setattr(WorkerProcess, "_wait_until_connected", poll_after_the_worker_has_died)
        os.kill(nanny.pid, signal.SIGKILL)
        assert launching.wait(120)
    assert nanny.status == distributed.Status.closed
    assert set(multiprocessing.active_children()) <= children


@pytest.mark.parametrize("kind", ["new", "joined", "active"])
def test_batches_that_overlap_or_fail_leave_the_configuration_alone(
    kind, cluster, tmp_path, monkeypatch
):
    first_began, second_began, seen = threading.Event(), threading.Event(), []

    def outlast_the_first_and_fail(client, task, jobs):
        seen.append(copy.deepcopy(dask.config.config))
        if first_began.is_set():
            second_began.set()
            first.result()
            raise RuntimeError("the second batch fails")
        first_began.set()
        assert second_began.wait(120)
        return run_each(client, task, jobs)

    def batch(name):
        where = {"new": {"workers": 1}, "joined": {"scheduler": cluster.scheduler_address}}
        options = QUICK | where.get(kind, {})
        return hsisub.analyze_batch(tmp_path / "in", tmp_path / name, **options)

    scene_at(tmp_path / "in/a.img")
    monkeypatch.setattr(run, "run_each", outlast_the_first_and_fail)
    with cluster.get_client() if kind == "active" else nullcontext(), ThreadPoolExecutor(2) as pool:
        before = copy.deepcopy(dask.config.config)
        first = pool.submit(batch, "first")
        assert first_began.wait(120)
        with pytest.raises(RuntimeError, match="the second batch fails"):
            pool.submit(batch, "second").result()
        assert [*seen, dask.config.config] == [before] * 3
    assert first.result()["status"].tolist() == ["ok"]


def test_a_new_cluster_has_its_settings_and_serves_this_thread_only():
    pytest.importorskip("distributed")
    pid = dask.delayed(os.getpid)()
    with connect(1, None) as client, ThreadPoolExecutor(1) as pool:
        pauses = client.run(lambda dask_worker: dask_worker.memory_manager.memory_pause_fraction)
        assert list(pauses.values()) == [False]
        assert client.cluster.scheduler.allowed_failures == 1
        assert pid.compute() == client.cluster.workers[0].pid
        assert pool.submit(pid.compute).result() == os.getpid()


def test_the_users_cluster_keeps_a_restarting_worker_until_the_last_batch_ends(cluster):
    with (
        cluster.get_client() as client,
        dask.config.set({"distributed.deploy.lost-worker-timeout": 0}),
    ):
        client.wait_for_workers(2, timeout=120)
        handler, nanny = cluster._update_worker_status, cluster.workers[0]
        with connect(None, None):
            with connect(None, None):
                address = nanny.worker_address
            os.kill(nanny.pid, signal.SIGKILL)
            while nanny.worker_address == address:
                time.sleep(0.01)
            assert cluster.workers.get(0) is nanny
        assert cluster._update_worker_status == handler


def test_workers_flag_starts_a_cluster_and_writes_reports(tmp_path):
    pytest.importorskip("distributed")
    scene_at(tmp_path / "a.img")
    command = [sys.executable, "-m", "hsisub", "batch", ".", "-o", "out", "--workers", "1"]
    done = subprocess.run(
        [*command, "--method", "bic"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout[:4]) == (0, "1 ok"), done.stderr
    assert 'href="./a/report.html"' in (tmp_path / "out/index.html").read_text(encoding="utf-8")
    assert (tmp_path / "out/a/report.html").exists()


@pytest.fixture
def deserted(monkeypatch):
    """A cluster whose only worker is gone."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("hsisub.engine.workers.NO_WORKER_SECONDS", 0.5)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, protocol="tcp", **options) as local:
        local.scale(0)
        local.sync(local._correct_state)
        yield local


def test_a_batch_with_no_worker_left_stops_and_resumes_later(deserted, tmp_path):
    scene_at(tmp_path / "in/a.img")
    hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", **QUICK)
    scene_at(tmp_path / "in/b.img")
    with deserted.get_client(), pytest.raises(ConnectionError, match=r"No worker is left.*2 of 2"):
        hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", **QUICK)
    assert (tmp_path / "out/summary.csv").read_text().count("no worker was left") == 2
    table = hsisub.analyze_batch(tmp_path / "in", tmp_path / "out", **QUICK)
    assert table["resumed"].tolist() == [True, False]


def test_one_scene_with_no_worker_left_stops_too(deserted, tmp_path):
    with (
        pytest.raises(ConnectionError, match="No worker is left"),
        connect(None, deserted.scheduler_address),
    ):
        quick(scene_at(tmp_path / "a.img"))
