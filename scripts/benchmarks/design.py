"""A design of three pressure cycles, side by side with the fit of the same cycles."""

import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import jaxheat
from benchmarks._shared import EXAMPLES, whole_process

PLAN = EXAMPLES / "planned-cycles" / "experiment.toml"
MOST_RATIO, MOST_MEMORY = 1.0, 2e9
MOST_MISS, PEAKS = 0.25, slice(None, None, 8)  # of the sd, at 0.1, 200, 400 and 600 MPa


def run(repeats: int) -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        logged = with_synthetic_logs(folder)
        fit_seconds, _ = whole_process(["fit", str(logged), "--out", str(folder / "fit")])
        seconds, peak = whole_process(["design", str(PLAN), "--out", str(folder / "design")])
        print(f"Ratio: {seconds / fit_seconds:.2f} (target: at most {MOST_RATIO:g}, in under {MOST_MEMORY / 1e9:g} GB)")
        warm, miss = compare_warm(jaxheat.load(PLAN), jaxheat.load(logged), min(repeats, 3))
    return max(seconds / fit_seconds, warm) <= MOST_RATIO and peak < MOST_MEMORY and miss <= MOST_MISS


def with_synthetic_logs(folder: Path) -> Path:
    """The plan's file, with a log in place of each run's `duration` and `interval`."""
    text, planned = PLAN.read_text(encoding="utf-8"), jaxheat.load(PLAN)
    for number, each in enumerate(tomllib.loads(text)["run"], 1):
        log = jaxheat.simulate(planned, run=number, noise=True, seed=number)
        rows = np.column_stack(list(log.values()))
        np.savetxt(folder / f"{number}.csv", rows, "%.4f", ",", header=",".join(log), comments="")
        text = text.replace(
            f'duration = "{each["duration"]}"\ninterval = "{each["interval"]}"', f'log = "{number}.csv"', 1
        )
    (folder / "experiment.toml").write_text(text, encoding="utf-8")
    return folder / "experiment.toml"


def compare_warm(planned: jaxheat.Experiment, logged: jaxheat.Experiment, repeats: int) -> tuple[float, float]:
    """The ratio of the times once both are compiled, and the design's worst miss of the fit's sd."""
    times, sds = [], []
    for function, experiment in ((jaxheat.design, planned), (jaxheat.fit, logged)):
        sds.append(np.array([each["sd"] for each in function(experiment).summary["conductivity"]])[PEAKS])
        began = time.perf_counter()
        for _ in range(repeats):
            function(experiment)
        times.append((time.perf_counter() - began) / repeats)
    ratio, miss = times[0] / times[1], float(np.abs(sds[0] / sds[1] - 1).max())
    print(
        f"Compiled: design {times[0]:.2f} s, fit {times[1]:.1f} s. Ratio: {ratio:.2f} (target: at most {MOST_RATIO:g})"
    )
    print(f"Expected against fitted sd at the peaks: off by {miss:.0%} at most (target: {MOST_MISS:.0%})")
    return ratio, miss
