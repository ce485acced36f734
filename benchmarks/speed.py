"""Time and peak memory beside scikit-learn, spectral and pysptools, measured in one run.

    python benchmarks/speed.py [peers] [scaling] [archive] [formats] [small]

Without arguments it runs every part, which needs 12 GB of disk and 14 GB of memory. Each
measurement is a fresh process on a file in the page cache; imports are not timed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import AXES, measure, report, verdict, write_flight_line

LAYOUTS = [
    ("int16", "bip", 224, 2048),
    ("float32", "bil", 425, 1024),
    ("float32", "bsq", 425, 1024),
]


def read_pixels(header):
    """The quickest plain read: one call, then a copy only if the layout needs it."""
    fields = dict(line.split(" = ") for line in header.read_text().splitlines()[1:])
    axes = AXES[fields["interleave"]]
    sizes = [int(fields[key]) for key in ("lines", "samples", "bands")]
    stored = np.fromfile(header.with_suffix(".img"), {"2": "i2", "4": "f4"}[fields["data type"]])
    cube = stored.reshape([sizes[axis] for axis in axes]).transpose(np.argsort(axes))
    return cube.reshape(-1, sizes[2])


def hsisub_count(header):
    from hsisub import analyze

    analyze(np.random.default_rng(0).random((9, 9, 4)), methods=[])  # dask imports on first use

    def work():
        result = analyze(header, methods=["hysime"], noise="regression")
        return result.estimates["hysime"].n_endmembers

    return work


def scikit_learn(header):
    from sklearn.decomposition import PCA

    return lambda: PCA(svd_solver="covariance_eigh").fit(read_pixels(header)) and None


def spectral_pca(header):
    import spectral

    return lambda: spectral.principal_components(spectral.open_image(header).load()) and None


def pysptools_hysime(header):
    np.float = float  # noqa: NPY001  (pysptools needs the alias that NumPy 1.24 removed)
    from pysptools.material_count import HySime

    return lambda: int(HySime().count(read_pixels(header).astype(float)[None])[0])


def hsisub_default(header):
    from hsisub import analyze

    return lambda: len(analyze(header).export(header.parent / "results"))


def hsisub_convert(source, target):
    from hsisub import open_cube, write_cube

    return lambda: write_cube(open_cube(source), target) and None


def best(task, *paths, repeats=1):
    runs = [measure(__file__, "--child", task.__name__, *paths) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def show(name, run, note=""):
    print(f"  {name:<26}{run['seconds']:8.2f} s{run['mb']:8.0f} MB  {note}", flush=True)


def peers(folder):
    targets = {scikit_learn: 1.5, spectral_pca: 5, pysptools_hysime: 25}
    for dtype, layout, bands, lines in LAYOUTS:
        print(f"File to count: 614 x {lines} x {bands}, {dtype} {layout.upper()}")
        options = {"lines": lines, "bands": bands, "dtype": dtype, "layout": layout}
        header = write_flight_line(folder / "line.img", **options)
        ours = best(hsisub_count, header, repeats=5)
        show("hsisub", ours, f"HySime {ours['result']}; under 600 MB: {verdict(ours['mb'] < 600)}")
        for peer, target in targets.items():
            theirs = best(peer, header, repeats=5 if peer is scikit_learn else 1)
            ratio = theirs["seconds"] / ours["seconds"]
            note = f"{ratio:.1f} times ours"
            note += f"; at least {target}: {verdict(ratio >= target)}" if bands == 224 else ""
            show(peer.__name__, theirs, note + (f"; HySime {n}" if (n := theirs["result"]) else ""))


def scaling(folder):
    runs = {}
    for lines in (2048, 20_480):
        header = write_flight_line(folder / "line.img", lines=lines)
        runs[lines] = best(hsisub_count, header, repeats=3), best(hsisub_default, header)
    for name, short, long in zip(("count", "analyze -o"), *runs.values(), strict=True):
        print(f"Ten times the lines: {name}")
        time_ratio, memory = (long[key] / short[key] for key in ("seconds", "mb"))
        show("2,048 lines", short)
        note = f"time x {time_ratio:.1f}, memory x {memory:.2f}"
        show("20,480 lines", long, f"{note}: {verdict(time_ratio <= 11 and memory <= 1.2)}")


def archive(folder):
    (folder / "scenes").mkdir()
    for seed in range(50):
        write_flight_line(folder / f"scenes/{seed}.img", lines=256, samples=256, seed=seed)
    print("An archive of 50 scenes of 256 x 256 x 224, default options, start-up included")
    seconds = [
        command("batch", folder / "scenes", "-o", folder / f"out{count}", "--workers", count)
        for count in (1, 2)
    ]
    ratio = seconds[0] / seconds[1]
    print(f"  1 worker {seconds[0]:.0f} s, 2 workers {seconds[1]:.0f} s: {ratio:.2f} times", end="")
    print(f"; at least 1.6: {verdict(ratio >= 1.6)}")


def formats(folder):
    print("Reading and writing a 2 GB cube (614 x 3,900 x 224 float32)")
    source = write_flight_line(folder / "a.img", lines=3900, dtype="float32", layout="bil")
    for name in ("b.tif", "c.nc", "d.img"):
        run = best(hsisub_convert, source, folder / name)
        show(f"{source.suffix} to {name[1:]}", run, f"under 1 GB: {verdict(run['mb'] < 1000)}")
        source = folder / name
        run = best(hsisub_count, source)
        show(f"{source.suffix} to count", run, f"under 1 GB: {verdict(run['mb'] < 1000)}")


def small(folder):
    import hsisub

    print(f"hsisub --help: {min(command('--help') for _ in range(5)):.2f} s")
    started = time.perf_counter()
    hsisub.analyze(hsisub.datasets.load("indian_pines"))
    print(f"Default analyze of Indian Pines: {time.perf_counter() - started:.1f} s")
    for bands in (224, 425, 2000):
        for noise in ("band-dependent", "correlated"):
            scene = hsisub.simulate_scene(12, n_bands=bands, noise=noise, variability=0.01)
            moments = hsisub.preprocessing.compute_moments(scene.cube)
            started = time.perf_counter()
            kind = hsisub.preprocessing.estimate_noise(moments).kind
            seconds = time.perf_counter() - started
            print(f'noise="auto", {bands} bands, {noise}: {kind} in {seconds:.1f} s', flush=True)


def command(*arguments):
    started = time.perf_counter()
    line = [shutil.which("hsisub", path=Path(sys.executable).parent), *map(str, arguments)]
    subprocess.run(line, check=True, capture_output=True)
    return time.perf_counter() - started


def main(arguments):
    if arguments[:1] == ["--child"]:
        warnings.simplefilter("ignore")
        report(globals()[arguments[1]](*map(Path, arguments[2:])))
        return
    print(f"{os.cpu_count()} cores")
    for part in (peers, scaling, archive, formats, small):
        if not arguments or part.__name__ in arguments:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
