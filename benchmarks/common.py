"""What the benchmarks share: real spectra, made-up flight lines, and measuring a process."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import hsisub

AXES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}
REAL_FILES = {
    "jasper_ridge": "jasper/jasperRidge2_R198.mat",
    "samson": "samson/Samson.mat",
    "cuprite_crop": "cuprite/Rcuprite50x90x188.mat",
    "muufl": "muufl/muffle_dataset_130_90.mat",
    "salton_sea": "salton_sea/salton_sea_roi.mat",
    "pavia": "pavia_50/paviaU_subimg.mat",
    "hysu": "hysu/Large.hdr",
    "emulsion": "emulsion/emulsion.mat",
    "raytrace": "raytrace/Ray_tracing_reflectance.mat",
}


def data_folder():
    """The folder of real scenes and spectra, as for the tests."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HSISUB_TEST_DATA", default))
    if not folder.is_dir():
        sys.exit("This benchmark needs real data: set HSISUB_TEST_DATA (see docs/benchmarks.md).")
    return folder


def real_cubes(names):
    """Yield each named scene as an array, on the bands that hsisub would use."""
    for name in names:
        source = (
            data_folder() / REAL_FILES[name] if name in REAL_FILES else hsisub.datasets.fetch(name)
        )
        yield name, hsisub.preprocessing.drop_bad_bands(source).values.astype(float)


def usgs_spectra():
    """62 USGS mineral spectra of 224 bands, at least 10 degrees apart."""
    from scipy.io import loadmat

    return loadmat(data_folder() / "usgs_library/USGS_pruned_10_deg.mat")["B"].T


def write_flight_line(path, *, lines, samples=614, bands=224, dtype="int16", layout="bip", seed=0):
    """Write an ENVI cube of 12 materials with variability, 256 lines at a time."""
    spectra = hsisub.simulate_scene(12, shape=(2, 2), n_bands=bands, seed=seed).endmembers
    part = hsisub.simulate_scene(
        spectra, shape=(256, samples), variability=0.01, patch_size=12, seed=seed
    )
    clean = (part.clean * 5000).astype("float32")
    std = np.linspace(15, 40, bands, dtype="float32")
    shape = [(lines, samples, bands)[axis] for axis in AXES[layout]]
    stored = np.memmap(path, dtype, "w+", shape=tuple(shape))
    cube, rng = stored.transpose(np.argsort(AXES[layout])), np.random.default_rng(seed)
    for top in range(0, lines, 256):
        block = clean[: lines - top]
        cube[top : top + 256] = block + std * rng.standard_normal(block.shape, dtype="float32")
    stored.flush()
    return _write_header(path, (lines, samples, bands), stored.dtype, layout)


def write_real_line(path, *, lines, samples=614, seed=0):
    """Write a big-endian int16 BIP line of Indian Pines' spectra, drawn at random.

    24 further bands, scaled copies plus noise, make up AVIRIS's 224. They stand last, far from
    the bands that predict them, and leave a plain float32 product no small eigenvalue.
    """
    rng = np.random.default_rng(seed)
    spectra = real_scene("indian_pines").values.reshape(-1, 200).astype("int16", order="C")
    sources, gains = rng.choice(200, 24, replace=False), rng.uniform(0.5, 1, 24)
    with Path(path).open("wb") as file:
        for top in range(0, lines, 64):
            pixels = spectra[rng.integers(len(spectra), size=min(64, lines - top) * samples)]
            further = pixels[:, sources] * gains + rng.normal(scale=5, size=(len(pixels), 24))
            np.hstack([pixels, further.round().astype("int16")]).astype(">i2").tofile(file)
    return _write_header(path, (lines, samples, 224), np.dtype(">i2"), "bip")


def write_structured_line(path, *, lines, scene="jasper_ridge", layout="bil", samples=614, seed=0):
    """Write an int16 line with a gain for each band, from a real scene in counts.

    The scene is mirrored to fill the line. Slowly changing light and fresh noise make every pixel
    differ from its mirror images.
    """
    rng, spectra = np.random.default_rng(seed), real_scene(scene).values
    gains = rng.uniform(0.25, 1, spectra.shape[2]).round(4)
    rows, columns = (
        np.pad(np.arange(have), (0, max(want - have, 0)), "symmetric")[:want]
        for have, want in zip(spectra.shape[:2], (lines, samples), strict=True)
    )
    stored = np.empty((lines, samples, len(gains)), "<i2")
    for line, row in enumerate(rows):
        light = 1 + 0.1 * np.sin(line / 170 + np.arange(samples) / 230)
        values = spectra[row, columns] * light[:, None]
        values += 6 * rng.standard_normal(values.shape, dtype="float32")
        stored[line] = (values / gains).round()
    np.ascontiguousarray(stored.transpose(AXES[layout])).tofile(path)
    header = _write_header(path, stored.shape, stored.dtype, layout)
    with header.open("a") as file:
        file.write(f"data gain values = {{{', '.join(map(str, gains))}}}\n")
    return header


def _write_header(path, shape, dtype, layout):
    header = Path(path).with_suffix(".hdr")
    header.write_text(
        "ENVI\nlines = {}\nsamples = {}\nbands = {}\nheader offset = 0\n".format(*shape)
        + f"data type = {2 if dtype.kind == 'i' else 4}\ninterleave = {layout}\n"
        f"byte order = {int(dtype.byteorder == '>')}\n"
        "map info = {UTM, 1, 1, 500000, 4000000, 15, 15, 11, North, WGS-84}\n"
    )
    return header


def measure(script, *arguments):
    """Run a script that ends in `report`, in a fresh process, and return what it reports."""
    command = [sys.executable, script, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def report(work):
    """Time `work`, and print that with its result and this process's peak resident memory."""
    started = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - started
    # Unlike getrusage, this peak is not inherited from the parent. It needs Linux.
    peak = next(s for s in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in s)
    print(json.dumps({"seconds": seconds, "mb": int(peak.split()[1]) / 1024, "result": result}))


def best_seconds(works, repeats):
    """Run `works` in turn, so that all meet the same load, and keep each one's best time."""
    return {name: seconds for name, (seconds, _) in best_times(works, repeats).items()}


def best_times(works, repeats):
    """Do as `best_seconds` does, but give ``(seconds, processor seconds)`` of each best run.

    Each turn is two runs back to back: memory that has lain free for a while is slow to get again,
    which would count against the peers that hold the whole cube.
    """
    times = {name: [] for name in works}
    for _ in range(repeats):
        for name, work in works.items():
            for _ in range(2):
                started, used = time.perf_counter(), time.process_time()
                work()
                times[name].append((time.perf_counter() - started, time.process_time() - used))
            time.sleep(0.2)  # BLAS threads spin for a while after a call, which would slow the next
    return {name: min(runs) for name, runs in times.items()}


def verdict(passed):
    return "pass" if passed else "FAIL"


def real_scene(name):
    """A sample scene or "pavia", in memory, read from the data folder rather than downloaded."""
    if name == "indian_pines":
        return hsisub.datasets.load(name).compute()
    return hsisub.open_cube(data_folder() / REAL_FILES[name]).compute()
