"""Time and peak memory beside scikit-learn, spectral and pysptools, measured in one run.

    python benchmarks/speed.py [--once] [PART ...]

The parts are peers, precision, job, compressed, cluster, scaling, interrupt, wide, archive,
formats, small and slow. All of them together need 12 GB of disk and 14 GB of memory.
--once cuts each comparison to one turn. Files are in the page cache, and imports are not timed.
Times that are compared with a peer's are the best of back-to-back runs in one process; peak
memory comes from a fresh one. Unset OPENBLAS_CORETYPE and OPENBLAS_L2_SIZE first.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import numpy as np
from common import (
    AXES,
    best_times,
    measure,
    report,
    verdict,
    write_flight_line,
    write_real_line,
    write_structured_line,
)
from compressed_files import LAYOUTS
from scipy import linalg

import hsisub

#: The speed was tuned on the first two of these, and not on the third.
REAL_LINES = {
    "2,048 x 224, real spectra, big-endian int16 BIP": partial(write_real_line, lines=2048),
    "2,048 x 198, real structure, int16 BIL with gains": partial(write_structured_line, lines=2048),
    "2,048 x 188, real structure, int16 BSQ with gains": partial(
        write_structured_line, lines=2048, scene="cuprite_crop", layout="bsq"
    ),
}
LINES = {
    **REAL_LINES,
    "2,048 x 224, int16 BIP": partial(write_flight_line, lines=2048),
    **{
        f"1,024 x 425, float32 {layout.upper()}": partial(
            write_flight_line, lines=1024, bands=425, dtype="float32", layout=layout
        )
        for layout in ("bil", "bsq")
    },
}
#: Targets: the least speed beside a peer, the most time beside a flat file, and the most memory.
MIN_SPEEDUP = 1.5
MAX_SLOWDOWN = 1.5
MAX_MB = 500


def read_pixels(header, read=np.fromfile):
    """The quickest plain read: one call, then a copy only if the layout needs it."""
    fields = dict(line.split(" = ") for line in header.read_text().splitlines()[1:])
    axes = AXES[fields["interleave"]]
    sizes = [int(fields[key]) for key in ("lines", "samples", "bands")]
    dtype = "<>"[int(fields["byte order"])] + {"2": "i2", "4": "f4"}[fields["data type"]]
    stored = read(header.with_suffix(".img"), dtype)
    cube = stored.reshape([sizes[axis] for axis in axes]).transpose(np.argsort(axes))
    pixels = cube.reshape(-1, sizes[2])
    if gains := fields.get("data gain values"):
        return pixels * np.array(gains.strip("{}").split(","), "f4")
    return pixels


def hsisub_count(header, screen_faults=False):
    options = {"methods": ["hysime"], "noise": "regression", "screen_faults": screen_faults}
    return hsisub.analyze(header, **options).estimates["hysime"].n_endmembers


def hsisub_default(header):
    result = hsisub.analyze(header)
    result.export(header.parent / "results")
    return [result.dimension, result.n_endmembers, len(result.inventory())]


def without_kernels(task, header):
    with mock.patch.dict(os.environ, HSISUB_KERNELS="numpy"):
        task(header)


def hsisub_analyze(header):
    return hsisub.analyze(header).dimension


def hsisub_convert(source, target):
    hsisub.write_cube(hsisub.open_cube(source), target)


def scikit_learn(header, read, dtype=None):
    from sklearn.decomposition import PCA

    PCA(svd_solver="covariance_eigh").fit(np.asarray(read_pixels(header, read), dtype))


def spectral_pca(header):
    import spectral

    spectral.principal_components(spectral.open_image(header).load())


def spectral_mnf(header, n_components):
    import spectral

    cube = np.asarray(spectral.open_image(header).load())
    mnf = spectral.mnf(spectral.calc_stats(cube), spectral.noise_from_diffs(cube))
    reduced = mnf.reduce(cube, num=n_components).real
    spectral.envi.save_image(str(header.with_name("mnf.hdr")), reduced, dtype="f4", force=True)


def pysptools_hysime(header):
    np.float = float  # noqa: NPY001  (pysptools needs the alias that NumPy 1.24 removed)
    from pysptools.material_count import HySime

    return int(HySime().count(read_pixels(header).astype(float)[None])[0])


def alone(task, *paths):
    return measure(__file__, "--child", task.__name__, *paths)


def show(name, run, note=""):
    print(f"  {name:<26}{run['seconds']:8.2f} s{run['mb']:8.0f} MB  {note}", flush=True)


def compare(works, repeats):
    """Print each time, its ratio to the first and the cores that it kept busy; return the times."""
    times = best_times(works, 1 if "--once" in sys.argv else repeats)
    ours = next(iter(times.values()))[0]
    for name, (seconds, used) in times.items():
        cores = used / seconds
        print(f"  {name:<36}{seconds:7.2f} s{seconds / ours:6.2f} times{cores:6.1f} cores")
    sys.stdout.flush()
    return {name: seconds for name, (seconds, _) in times.items()}


def show_speedup(name, ratio):
    print(f"  {name}: {ratio:.2f} times as fast: {verdict(ratio >= MIN_SPEEDUP)}", flush=True)


def show_memory(name, run):
    note = f"dimension, main and all materials {run['result']}; "
    show(f"{name}, cold", run, f"{note}under {MAX_MB} MB: {verdict(run['mb'] < MAX_MB)}")


def peers(folder):
    reads = {"read": np.fromfile, "mapped": partial(np.memmap, mode="r")}
    for name, write in LINES.items():
        header = write(folder / "line.img")
        run = alone(hsisub_count, header)
        print(f"File to count, 614 x {name}: HySime {run['result']}, {run['mb']:.0f} MB")
        works = {
            "hsisub": partial(hsisub_count, header),
            "hsisub, screening faults": partial(hsisub_count, header, screen_faults=True),
            "hsisub, without the kernels": partial(without_kernels, hsisub_count, header),
        }
        for how, read in reads.items():
            works[f"scikit-learn, {how}"] = partial(scikit_learn, header, read)
            if "int16" in name and "gains" not in name:
                works[f"scikit-learn, {how}, as float32"] = partial(
                    scikit_learn, header, read, "f4"
                )
        seconds = compare(works, repeats=4)
        peer = min(seconds[f"scikit-learn, {how}"] for how in reads)
        show_speedup("screened", peer / seconds["hsisub, screening faults"])


def precision(folder):
    header = write_real_line(folder / "line.img", lines=2048)
    cube = hsisub.open_cube(header)
    fast, exact = hsisub.analyze(cube), hsisub.analyze(cube.astype(float))
    print("The line of real spectra, against the same in float64")
    ratios = linalg.eigvalsh(fast.moments.scatter, exact.moments.scatter)
    print(f"  variance along the worst direction: off by {abs(ratios - 1).max():.0e}")
    print(
        f"  noise of the worst band: off by {abs(fast.noise.std / exact.noise.std - 1).max():.0e}"
    )
    counts = [each.to_dataframe()[["dimension", "n_endmembers"]] for each in (fast, exact)]
    print(f"  the same counts by every method: {verdict(counts[0].equals(counts[1]))}")
    fast.export(folder / "fast", report=False)
    exact, spectra = fast.bind(cube.astype(float)), fast.endmembers()
    images = {
        "components": lambda result: result.transform(),
        "anomaly": lambda result: result.anomaly_score(),
        "rx": lambda result: result.anomaly_score(method="rx"),
        "abundances": lambda result: result.abundances(endmembers=spectra),
        "misfit": lambda result: result.misfit(endmembers=spectra),
    }
    for name, image in images.items():
        truth = image(exact).values
        written = hsisub.open_cube(folder / f"fast/{name}.tif").values.reshape(truth.shape)
        errors = [np.nanmax(abs(each - truth)) for each in (image(fast).values, written)]
        print("  {}: off by at most {:.1e}, and {:.1e} as exported".format(name, *errors))
    leading = hsisub.open_cube(folder / "fast/inventory.tif").values[..., 0]
    n_changed = np.count_nonzero(abs(leading - fast.inventory_map(cube.astype(float)).values) > 0)
    print(f"  leading material: another in {n_changed} of {leading.size:,} pixels")


def slow(folder):
    header = write_real_line(folder / "line.img", lines=2048)
    print("File to count on the line of real spectra, by the slower peers")
    tasks = (hsisub_count, spectral_pca, pysptools_hysime)
    compare({task.__name__: partial(task, header) for task in tasks}, repeats=1)


def job(folder):
    for name, write in REAL_LINES.items():
        header = write(folder / "line.img")
        print(f"The default job, 614 x {name}")
        show_memory("hsisub", run := alone(hsisub_default, header))
        works = {
            "hsisub": partial(hsisub_default, header),
            "hsisub, without the kernels": partial(without_kernels, hsisub_default, header),
            "spectral's MNF": partial(spectral_mnf, header, n_components=run["result"][0]),
        }
        ours, without, peer = compare(works, repeats=3).values()
        show_speedup("with the kernels", peer / ours)
        print(f"  without them: {peer / without:.2f} times as fast")


def compressed(folder):
    for name, write in REAL_LINES.items():
        header = write(folder / "line.img")
        print(f"The default job from compressed files, 614 x {name}")
        paths = {"flat": header}
        for layout, write_copy in LAYOUTS.items():
            paths[layout] = write_copy(header, folder)
            show_memory(layout, alone(hsisub_default, paths[layout]))
        seconds = compare({key: partial(hsisub_default, paths[key]) for key in paths}, repeats=2)
        worst = max(seconds.values()) / seconds["flat"]
        print(f"  at most {MAX_SLOWDOWN} times the flat file's: {verdict(worst <= MAX_SLOWDOWN)}")


def cluster(folder):
    from distributed import Client

    result = hsisub.analyze(write_real_line(folder / "line.img", lines=2048))
    print("Export of the line of real spectra; the workers' cores are not counted")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(set_as_default=False, **options) as client:

        def on_cluster():
            with client.as_current(), dask.config.set(scheduler=client):
                result.export(folder / "results")

        works = {"threads": partial(result.export, folder / "results"), "two workers": on_cluster}
        compare(works, repeats=2)


def interrupt(folder):
    """Send Ctrl-C to the command while it writes the images of a compressed line."""
    header = write_real_line(folder / "line.img", lines=1024)
    source, temporary = LAYOUTS["deflated GeoTIFF"](header, folder), folder / "temporary"
    temporary.mkdir()
    line = [sys.executable, "-m", "hsisub", "analyze", source, "-o", folder / "results"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    # A shell's background job ignores Ctrl-C, and so would its child. A handler is not inherited.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(line, env=environment, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(folder.glob("results/.hsisub-partial*/rx.tif")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
    left = [path.name for path in (*temporary.iterdir(), *folder.glob("results/*"))]
    print(f"Ctrl-C: exit code {process.returncode}, files left {left}: {verdict(not left)}")


def scaling(folder):
    runs = {}
    for lines in (2048, 20_480):
        header = write_real_line(folder / "line.img", lines=lines)
        runs[lines] = alone(hsisub_count, header), alone(hsisub_default, header)
    for name, short, long in zip(("count", "analyze -o"), *runs.values(), strict=True):
        print(f"Ten times the lines: {name}")
        time_ratio, memory = (long[key] / short[key] for key in ("seconds", "mb"))
        show("2,048 lines", short)
        note = f"time x {time_ratio:.1f}, memory x {memory:.2f}"
        show("20,480 lines", long, f"{note}: {verdict(time_ratio <= 11 and memory <= 1.2)}")


def wide(folder):
    print("4,096 bands by 10,000 pixels")
    shape = {"lines": 100, "samples": 100, "bands": 4096}
    header = write_flight_line(folder / "wide.img", dtype="float32", **shape)
    for name, task in (("analyze", hsisub_analyze), ("analyze -o", hsisub_default)):
        run = alone(task, header)
        show(name, run, f"under 2 GB: {verdict(run['mb'] < 2000)}")


def archive(folder):
    (folder / "scenes").mkdir()
    for seed in range(20):
        write_flight_line(folder / f"scenes/{seed}.img", lines=256, samples=256, seed=seed)
    print("An archive of 20 scenes of 256 x 256 x 224, default options, start-up included")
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
        run = alone(hsisub_convert, source, folder / name)
        show(f"{source.suffix} to {name[1:]}", run, f"under 1 GB: {verdict(run['mb'] < 1000)}")
        source = folder / name
        run = alone(hsisub_count, source)
        show(f"{source.suffix} to count", run, f"under 1 GB: {verdict(run['mb'] < 1000)}")


def small(folder):
    print(f"hsisub --help: {min(command('--help') for _ in range(5)):.2f} s")
    cube = hsisub.datasets.load("indian_pines")
    compare({"Default analyze of Indian Pines": partial(hsisub.analyze, cube)}, repeats=3)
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
    warnings.simplefilter("ignore")
    if arguments[:1] == ["--child"]:
        hsisub.analyze(np.random.default_rng(0).random((9, 9, 4)), methods=[])  # lazy imports
        report(partial(globals()[arguments[1]], *map(Path, arguments[2:])))
        return
    from hsisub.kernels.library import chosen

    print(f"{os.cpu_count()} cores, kernels: {chosen()}")
    parts = (peers, precision, job, compressed, cluster, scaling, interrupt)
    parts += (wide, archive, formats, small, slow)
    asked = [name for name in arguments if name != "--once"]
    for part in parts:
        if not asked or part.__name__ in asked:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
