"""Speed and memory on the paper's problem, side by side in one run. Needs the `benchmark` extra.

python scripts/benchmark.py [--case paper-1] [--repeats 5]
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arviz as az
import emcee_peer
import jax
import numpy as np
import xarray as xr

import jaxheat

CASES = Path(__file__).parent.parent / "tests" / "data"
ESS, EMCEE_STEPS = 20_000, 3000
LEAST_RATIO, MOST_MEMORY = 25, 1.5e9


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


def demo_memory() -> float:
    # A child's peak includes its parent's at the fork, so a small process launches the demo.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, "-c", launcher, sys.executable, "-m", "jaxheat", "demo", "--out", folder]
        peak = int(subprocess.check_output(command)) * (1 if sys.platform == "darwin" else 1024)
    seconds = time.perf_counter() - began
    print(f"demo as a whole process: {seconds:.1f} s, {peak / 1e9:.2f} GB (target: under {MOST_MEMORY / 1e9} GB)")
    return peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", choices=("paper-1", "paper-2"), default="paper-1")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    hardware = f"{platform.machine()}, {os.cpu_count()} cores, {jax.devices()[0].device_kind}"
    print(f"{hardware}, Python {platform.python_version()}, jax {jax.__version__}")
    peak = demo_memory()
    ratio = compare(jaxheat.load(CASES / arguments.case / "experiment.toml"), arguments.repeats)
    return 0 if ratio >= LEAST_RATIO and peak < MOST_MEMORY else 1


if __name__ == "__main__":
    raise SystemExit(main())
