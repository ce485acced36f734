"""An archive on a cluster.

Two local workers analyse the scenes and find one set of materials for them. The command line does
the same with `hsisub batch archive -o results --workers 2 --common`.
"""

from pathlib import Path

import hsisub


def make_archive(folder):
    """Write six scenes of the same 3 to 5 materials, and cut one short."""
    spectra = hsisub.simulate_scene(5, n_bands=120).endmembers
    for day in range(6):
        scene = hsisub.simulate_scene(spectra[: 3 + day % 3], patch_size=10, seed=day)
        path = hsisub.write_cube(scene.cube, folder / f"day-{day + 1}.img")
    path.write_bytes(path.read_bytes()[:1000])


# Worker processes import this file, so the work must stay under this guard.
if __name__ == "__main__":
    make_archive(Path("archive"))
    summary = hsisub.analyze_batch("archive", "results", workers=2, common=True, progress=True)
    print(summary[["folder", "status", "dimension", "n_endmembers", "seconds"]])
    print(*summary["error"].dropna(), sep="\n")
    print("All scenes together hold", hsisub.load("results/common").n_endmembers, "materials.")
    print("Open results/index.html for the reports.")
