"""How often a scene that kills its workers ends as one failed scene, on a busy machine.

As many batches as there are cores run at once, each on a cluster of its own. Workers are forked
from a process that has done the imports, which would otherwise take most of the time.
Since they then restart quickly, dask's patience with a lost worker is set to none.
"""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import forkserver, get_context
from pathlib import Path

import dask
import distributed  # noqa: F401  (its defaults must be there before they are overridden)

import hsisub
from hsisub.batch import job, run

N_RUNS = 20
SETTINGS = {
    "distributed.worker.multiprocessing-method": "forkserver",
    "distributed.deploy.lost-worker-timeout": 0,
}
IMPORTS = ["distributed", "hsisub.batch", "rioxarray", "h5netcdf", "pyproj", "scipy.stats"]


def one_batch(seed):
    def crash_on_b(scene):
        return os._exit(1) if scene.path.stem == "b" else job.run_scene(scene)

    forkserver.set_forkserver_preload(IMPORTS)
    forkserver.ensure_running()
    run.run_scene, started = crash_on_b, time.monotonic()
    cube = hsisub.simulate_scene(4, shape=(24, 25), n_bands=40, seed=seed).cube
    with tempfile.TemporaryDirectory() as folder, dask.config.set(SETTINGS):
        for name in "abc":
            hsisub.write_cube(cube, Path(folder, "in", f"{name}.img"))
        options = {"methods": ["hysime"], "report": False, "workers": 1}
        table = hsisub.analyze_batch(Path(folder, "in"), Path(folder, "out"), **options)
    statuses = table["status"].tolist()
    print(f"run {seed + 1}: {statuses} in {time.monotonic() - started:.0f} s", flush=True)
    return statuses == ["ok", "failed", "ok"]


if __name__ == "__main__":
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:
        print(f"{sum(pool.map(one_batch, range(N_RUNS)))} of {N_RUNS} right")
