"""How often a scene that kills its workers ends as one failed scene, on a busy machine.

Twice as many batches as there are cores run at once, each on a cluster of its own.
"""

import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import hsisub
from hsisub.batch import job, run

N_RUNS = 20


def one_batch(seed):
    def crash_on_b(scene):
        return os._exit(1) if scene.path.stem == "b" else job.run_scene(scene)

    run.run_scene, started = crash_on_b, time.monotonic()
    cube = hsisub.simulate_scene(4, shape=(24, 25), n_bands=40, seed=seed).cube
    with tempfile.TemporaryDirectory() as folder:
        for name in "abc":
            hsisub.write_cube(cube, Path(folder, "in", f"{name}.img"))
        options = {"methods": ["hysime"], "report": False, "workers": 1}
        table = hsisub.analyze_batch(Path(folder, "in"), Path(folder, "out"), **options)
    return table["status"].tolist() == ["ok", "failed", "ok"], time.monotonic() - started


if __name__ == "__main__":
    with ProcessPoolExecutor(2 * os.cpu_count(), get_context("spawn")) as pool:
        right, seconds = zip(*pool.map(one_batch, range(N_RUNS)), strict=True)
    print(f"{sum(right)} of {N_RUNS} right, in {min(seconds):.0f} to {max(seconds):.0f} s each")
