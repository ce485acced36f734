"""A batch of 20 scenes from a local web server, on two workers, with a cache that holds three.

For a list of URLs and for one ZIP file, it prints the bytes that moved and the cache's largest
size: in one run, in a second, and when a run is killed halfway and resumed. POSIX only.
"""

import csv
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from archive_files import members_of, write_archive
from folders import scene_at
from servers import serving

N_SCENES = 20


def cached_bytes(cache):
    total = 0
    for folder, _, names in os.walk(cache):
        for name in names:
            with suppress(OSError):  # it has just been freed
                total += Path(folder, name).stat().st_size
    return total


def run(urls, output, cache, limit, kill_after=None):
    """Return the largest size that the cache was seen to have."""
    command = [sys.executable, "-m", "hsisub", "batch", *urls, "-o", output, "--workers", "2"]
    command += ["--method", "hysime", "--no-report"]
    environment = os.environ | {"HSISUB_CACHE_DIR": str(cache), "HSISUB_CACHE_SIZE": str(limit)}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    peak = 0
    with subprocess.Popen(command, env=environment, start_new_session=True, **quiet) as batch:
        while batch.poll() is None:
            peak = max(peak, cached_bytes(cache))
            if kill_after and len(list(output.glob("[!.]*/scene.json"))) >= kill_after:
                os.killpg(batch.pid, signal.SIGKILL)
                break
            time.sleep(0.02)
    return peak


def main(root):
    with serving(root / "served") as server:
        for number in range(N_SCENES):
            scene_at(server.folder / f"s{number}.img", 4, seed=number, shape=(60, 60))
        members = members_of(server.folder)
        size = sum(map(len, members.values()))
        archive = write_archive(server.folder / "all.zip", members)
        cases = {
            "URLs": ([f"{server.url}/s{number}.hdr" for number in range(N_SCENES)], size),
            "ZIP": ([f"{server.url}/all.zip"], archive.stat().st_size),
        }
        scene_bytes = size // N_SCENES
        for name, (urls, total) in cases.items():
            for label, folder in (("first", "a"), ("second", "a"), ("killed and resumed", "b")):
                server.sent.clear()
                output = root / name / folder
                arguments = (urls, output, root / name / f"cache-{folder}", 3 * scene_bytes + 99)
                peak = run(*arguments, kill_after=N_SCENES // 2) if folder == "b" else 0
                peak = max(peak, run(*arguments))
                with (output / "summary.csv").open() as file:
                    rows = list(csv.DictReader(file))
                print(
                    f"{name}, {label}: {sum(row['status'] == 'ok' for row in rows)} ok, "
                    f"{sum(row['resumed'] == 'True' for row in rows)} resumed, "
                    f"moved {server.n_bytes / total:.3f} of the archive, "
                    f"cache at most {peak / scene_bytes:.1f} scenes",
                    flush=True,
                )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
