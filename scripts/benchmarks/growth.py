"""Ten times the probes, runs, readings or draws of a synthetic plunge, whose probes' offsets and noise are unknown."""

import tempfile
import time
from pathlib import Path

import numpy as np

import jaxheat
from benchmarks._shared import process_cost

FIRST = {"probes": 2, "runs": 1, "readings": 600, "draws": 1000}
MOST = {"probes": 3, "runs": 4, "readings": 12, "draws": 12}
SAMPLE = """exact = true
[sample]
shape = "cylinder"
radius = "15 ± 0.2 mm"
density = "1050 kg/m3"
specific_heat = "3600 J/(kg K)"
[surface]
heat_transfer = "400 ± 80 W/(m2 K)"
[conductivity]
assumed = "0.5 W/(m K)"
"""
RUN = '[[run]]\noutside = "70 °C"\n'
NOISE = 0.1  # K


def write(folder: Path, probes: int, runs: int, readings: int) -> Path:
    path, planned = folder / "experiment.toml", f'duration = "1200 s"\ninterval = "{1200 / readings} s"\n'
    places = enumerate(np.linspace(0, 12, probes))
    sample = SAMPLE + "".join(f'[[sensor]]\nname = "T{n}"\nposition = "{mm:.2f} mm"\n' for n, mm in places)
    path.write_text(f'{sample}{RUN}{planned}initial_temperature = "20 °C"\n', encoding="utf-8")
    clean, rng = np.column_stack(list(jaxheat.simulate(jaxheat.load(path)).values())), np.random.default_rng(0)
    header, offsets = ",".join(["time [s]", *(f"T{n} [K]" for n in range(probes))]), rng.normal(0, 0.2, probes)
    for run in range(runs):
        errors = np.pad(rng.normal(offsets, NOISE, (len(clean), probes)), ((0, 0), (1, 0)))
        np.savetxt(folder / f"{run}.csv", clean + errors, "%.4f", ",", header=header, comments="")
    path.write_text(sample + "".join(f'{RUN}log = "{run}.csv"\n' for run in range(runs)), encoding="utf-8")
    return path


def costs(repeats: int, draws: int, **sizes: int) -> np.ndarray:
    """The seconds of a repeated whole process, and of a repeated call."""
    with tempfile.TemporaryDirectory() as folder:
        path, calls = write(Path(folder), **sizes), []
        fit = ["-m", "jaxheat", "fit", str(path), "--ess", str(draws), "--no-report", "--out", f"{folder}/out"]
        runs = [process_cost(fit, f"{folder}/cache") for _ in range(repeats + 1)]
        for seed in range(repeats + 1):
            began = time.perf_counter()
            jaxheat.fit(jaxheat.load(path), ess=draws, seed=seed)
            calls.append(time.perf_counter() - began)
    found = np.array([np.median([each.wall for each in runs[1:]]), np.median(calls[1:])])
    peak = max(each.peak for each in runs) / 1e9
    print(f"{sizes}, ESS {draws}: {found[0]:.1f} s as a process, {found[1]:.1f} s as a call, {peak:.2f} GB", flush=True)
    return found


def run(repeats: int) -> bool:
    first = costs(repeats, **FIRST)
    ratios = {key: costs(repeats, **FIRST | {key: 10 * count}) / first for key, count in FIRST.items()}
    for key, (process, call) in ratios.items():
        print(f"Ten times the {key}: {process:.1f} times the process, {call:.1f} times the call (target: {MOST[key]})")
    return all(ratios[key].max() <= most for key, most in MOST.items())
