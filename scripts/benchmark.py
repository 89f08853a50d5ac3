"""Speed and memory, side by side with a peer in one run. Needs the `benchmark` extra.

python scripts/benchmark.py [--cases paper-1 gel-cycles long-log] [--repeats 5]
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import arviz as az
import emcee_peer
import jax
import numpy as np
import xarray as xr
from kernels import nuts_as_in_fit

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._workflows.prepare import prepare

CASES = Path(__file__).parent.parent / "tests" / "data"
GEL = Path(__file__).parent.parent / "examples" / "gel-cycles" / "experiment.toml"
ESS, EMCEE_STEPS = 20_000, 3000
LEAST_RATIO, MOST_MEMORY = 25, 1.5e9
GEL_ESS, NUTS_WARMUP, NUTS_SECONDS, GEL_LEAST_RATIO, GEL_MOST_MEMORY = 10_000, 80, 60, 20, 2e9
MOST_GROWTH, MOST_TO_READ = 12, 1e9


def worst_ess(knots: np.ndarray) -> float:
    return float(az.ess(xr.Dataset({"k": (("chain", "draw", "knot"), knots)}))["k"].min())


def compare(experiment: jaxheat.Experiment, repeats: int) -> float:
    began = time.perf_counter()
    first = jaxheat.fit(experiment, ess=ESS, seed=repeats).posterior["conductivity"].values[..., 1:]
    print(f"first fit, with compilation and the table of ln Z0: {time.perf_counter() - began:.1f} s\n")
    pooled = first.reshape(-1, first.shape[-1])
    distinct = np.unique(pooled, axis=0)
    print("seed  jaxheat s  jaxheat ESS/s  emcee ESS/s  ratio  largest difference of means, in sd")
    rows = []
    for seed in range(repeats):
        began = time.perf_counter()
        result = jaxheat.fit(experiment, ess=ESS, seed=seed)
        seconds = time.perf_counter() - began
        ours = worst_ess(result.posterior["conductivity"].values[..., 1:]) / seconds
        starts = np.random.default_rng(seed).choice(distinct, emcee_peer.WALKERS, replace=False)
        draws, peer_seconds = emcee_peer.run(experiment, starts, EMCEE_STEPS, seed)
        theirs = worst_ess(draws) / peer_seconds
        gap = np.abs((draws.mean(axis=(0, 1)) - pooled.mean(axis=0)) / pooled.std(axis=0)).max()
        rows.append((seconds, ours, theirs, ours / theirs))
        print("{:>4}  {:9.2f}  {:13,.0f}  {:11.0f}  {:5.0f}  {:.2f}".format(seed, *rows[-1], gap), flush=True)
    medians = np.median(rows, axis=0)
    print("{:>4}  {:9.2f}  {:13,.0f}  {:11.0f}  {:5.0f}  (target: at least {})".format("med.", *medians, LEAST_RATIO))
    return float(medians[-1])


def compare_with_nuts(experiment: jaxheat.Experiment, repeats: int) -> float:
    """jaxheat's whole fit, against NUTS's sampling alone."""
    jaxheat.fit(experiment, seed=repeats)
    speeds = []
    for seed in range(repeats):
        began = time.perf_counter()
        result = jaxheat.fit(experiment, ess=GEL_ESS, seed=seed)
        seconds = time.perf_counter() - began
        speeds.append(worst_ess(result.posterior["conductivity"].values) / seconds)
        print(f"fit, seed {seed}: {seconds:.1f} s, {speeds[-1]:.0f} ESS/s", flush=True)
    with jax.enable_x64(True):
        target, chains, *_ = nuts_as_in_fit(prepare(describe(experiment)), np.random.default_rng(0), NUTS_WARMUP)
        chains.advance(NUTS_WARMUP)
        began, parts = time.perf_counter(), []
        while (seconds := time.perf_counter() - began) < NUTS_SECONDS:
            parts.append(chains.advance(8)[0])
        points = np.concatenate(parts, axis=1)
        k = target.constrain(points.reshape(-1, points.shape[-1]))["conductivity"]
    theirs = worst_ess(k.reshape(*points.shape[:2], -1)) / seconds
    ratio = float(np.median(speeds) / theirs)
    print(f"NUTS: {len(k)} draws, {theirs:.1f} ESS/s. Ratio: {ratio:.0f} (target: at least {GEL_LEAST_RATIO})")
    return ratio


def long_logs() -> bool:
    """A synthetic plunge with a logged bath, at a hundred thousand rows and at a million."""
    text, costs = (GEL.parents[1] / "water-bath" / "experiment.toml").read_text(encoding="utf-8"), []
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


def peak_memory(arguments: list[str], most: float) -> float:
    print(f"(target: under {most / 1e9} GB)", end=" ")
    with tempfile.TemporaryDirectory() as folder:
        return whole_process([*arguments, "--out", folder])[1]


def whole_process(arguments: list[str]) -> tuple[float, float]:
    """A command's seconds and peak bytes."""
    # A child's peak includes its parent's at the fork, so a small process launches the command.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    command = [sys.executable, "-c", launcher, sys.executable, "-m", "jaxheat", *arguments]
    peak = int(subprocess.check_output(command)) * (1 if sys.platform == "darwin" else 1024)
    seconds = time.perf_counter() - began
    print(f"{arguments[0]} as a whole process: {seconds:.1f} s, {peak / 1e9:.2f} GB", flush=True)
    return seconds, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--cases",
        "--case",
        nargs="+",
        choices=("paper-1", "paper-2", "gel-cycles", "long-log"),
        default=["paper-1", "gel-cycles", "long-log"],
    )
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    hardware = f"{platform.machine()}, {os.cpu_count()} cores, {jax.devices()[0].device_kind}"
    print(f"{hardware}, Python {platform.python_version()}, jax {jax.__version__}")
    met = []
    for case in arguments.cases:
        print(f"\n{case}")
        if case == "long-log":
            met.append(long_logs())
        elif case == "gel-cycles":
            met.append(peak_memory(["fit", str(GEL)], GEL_MOST_MEMORY) < GEL_MOST_MEMORY)
            met.append(compare_with_nuts(jaxheat.load(GEL), min(arguments.repeats, 3)) >= GEL_LEAST_RATIO)
        else:
            met.append(peak_memory(["demo"], MOST_MEMORY) < MOST_MEMORY)
            met.append(compare(jaxheat.load(CASES / case / "experiment.toml"), arguments.repeats) >= LEAST_RATIO)
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
