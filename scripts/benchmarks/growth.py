"""Ten times the readings, the runs or the draws, over a fit of two synthetic plunges."""

import tempfile
import time
from pathlib import Path

import numpy as np

import jaxheat
from benchmarks._shared import whole_process

MOST = 12
FIRST = {"readings": 600, "runs": 2, "draws": 10_000}
EXPERIMENT = """[sample]
shape = "cylinder"
radius = "15 ± 0.2 mm"
density = "1050 kg/m3"
specific_heat = "3600 J/(kg K)"
[surface]
heat_transfer = "400 ± 80 W/(m2 K)"
[conductivity]
assumed = "0.5 W/(m K)"
[[sensor]]
name = "core"
position = "0 mm"
noise = "0.1 K ± 50 %"
"""
RUN = '[[run]]\noutside = "70 °C"\n'


def write(folder: Path, readings: int, runs: int) -> Path:
    path, planned = folder / "experiment.toml", f'duration = "1200 s"\ninterval = "{1200 / readings} s"\n'
    path.write_text(f'{EXPERIMENT}{RUN}{planned}initial_temperature = "20 °C"\n', encoding="utf-8")
    for run in range(runs):
        log = np.column_stack(list(jaxheat.simulate(jaxheat.load(path), noise=True, seed=run).values()))
        np.savetxt(folder / f"{run}.csv", log, "%.4f", ",", header="time [s],core [K]", comments="")
    path.write_text(EXPERIMENT + "".join(f'{RUN}log = "{run}.csv"\n' for run in range(runs)), encoding="utf-8")
    return path


def costs(repeats: int, readings: int, runs: int, draws: int) -> np.ndarray:
    """The seconds of a compiled fit, and the seconds and bytes of a whole process."""
    with tempfile.TemporaryDirectory() as folder:
        path, seconds = write(Path(folder), readings, runs), []
        for seed in range(repeats + 1):
            began = time.perf_counter()
            jaxheat.fit(jaxheat.load(path), ess=draws, seed=seed)
            seconds.append(time.perf_counter() - began)
        print(f"{readings} readings, {runs} runs, ESS {draws}: {np.median(seconds[1:]):.1f} s once compiled;", end=" ")
        whole = whole_process(["fit", str(path), "--ess", str(draws), "--out", f"{folder}/out"])
    return np.array([np.median(seconds[1:]), *whole])


def run(repeats: int) -> bool:
    repeats = min(repeats, 3)
    first = costs(repeats, **FIRST)
    ratios = {key: costs(repeats, **FIRST | {key: 10 * count}) / first for key, count in FIRST.items()}
    for key, (compiled, whole, memory) in ratios.items():
        print(
            f"Ten times the {key}: {compiled:.1f} times the compiled fit; {whole:.1f} times the process's time "
            f"and {memory:.1f} times its memory (target: at most {MOST})"
        )
    return all(each.max() <= MOST for each in ratios.values())
