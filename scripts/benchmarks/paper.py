"""The paper's ramp, side by side with emcee. Needs the `benchmark` extra."""

import time

import numpy as np

import jaxheat
from benchmarks import _emcee
from benchmarks._shared import CASES, fits_in_memory, worst_ess

ESS, EMCEE_STEPS = 20_000, 3000
LEAST_RATIO, MOST_MEMORY = 25, 1.5e9


def run(repeats: int) -> bool:
    small = fits_in_memory(["demo"], MOST_MEMORY)
    return compare(jaxheat.load(CASES / "paper-1" / "experiment.toml"), repeats) >= LEAST_RATIO and small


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
        starts = np.random.default_rng(seed).choice(distinct, _emcee.WALKERS, replace=False)
        draws, peer_seconds = _emcee.run(experiment, starts, EMCEE_STEPS, seed)
        theirs = worst_ess(draws) / peer_seconds
        gap = np.abs((draws.mean(axis=(0, 1)) - pooled.mean(axis=0)) / pooled.std(axis=0)).max()
        rows.append((seconds, ours, theirs, ours / theirs))
        print("{:>4}  {:9.2f}  {:13,.0f}  {:11.0f}  {:5.0f}  {:.2f}".format(seed, *rows[-1], gap), flush=True)
    medians = np.median(rows, axis=0)
    print("{:>4}  {:9.2f}  {:13,.0f}  {:11.0f}  {:5.0f}  (target: at least {})".format("med.", *medians, LEAST_RATIO))
    return float(medians[-1])
