"""A synthetic plunge with a logged bath, at a hundred thousand rows and at a million."""

import tempfile
import tomllib
from pathlib import Path

import numpy as np

import jaxheat
from benchmarks._shared import EXAMPLES, whole_process

MOST_GROWTH, MOST_TO_READ = 12, 1e9


def run(repeats: int) -> bool:
    text, costs = (EXAMPLES / "water-bath" / "experiment.toml").read_text(encoding="utf-8"), []
    planned = {key: value for key, value in tomllib.loads(text).items() if key != "format"}
    planned["run"] = [{"duration": "1000 s", "interval": "0.1 s", "initial_temperature": "8 °C", "outside": "60 °C"}]
    planned |= {"surface": {"heat_transfer": "250 W/(m2 K)"}, "conductivity": {"assumed": "0.48 W/(m K)"}}
    coarse, curve = jaxheat.simulate(jaxheat.Experiment(**planned)).values()
    with tempfile.TemporaryDirectory() as folder:
        experiment, log = Path(folder, "experiment.toml"), Path(folder, "log.csv")
        experiment.write_text(text.replace('"60 ± 0.1 °C"', '{ column = "Bath" }'), encoding="utf-8")
        for rows in (100_000, 1_000_000):
            times, noise = np.linspace(0, 1000, rows), np.random.default_rng(0).normal(0, 0.05, (2, rows))
            columns = np.column_stack([times, np.interp(times, coarse, curve) + noise[0], 333.15 + noise[1]])
            np.savetxt(log, columns, "%.4f", ",", header="Time (s),Core (K),Bath (K)", comments="")
            print(f"{rows:,} rows")
            fit = ["fit", str(experiment), "--out", f"{folder}/out"]
            costs.append([*whole_process(["inspect", str(log)]), *whole_process(fit)])
    ratios = np.divide(costs[1], costs[0])
    print(
        "Ten times the rows. inspect: {:.1f} times the time, {:.1f} the memory. fit: {:.1f} and {:.1f}".format(*ratios)
    )
    print(f"(targets: at most {MOST_GROWTH}, and a million rows read in under {MOST_TO_READ / 1e9} GB)")
    return bool(ratios.max() <= MOST_GROWTH and costs[1][1] < MOST_TO_READ)
