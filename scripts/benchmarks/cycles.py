"""Three pressure cycles of a gel, side by side with NUTS on the same model."""

import time

import jax
import numpy as np

import jaxheat
from benchmarks._shared import EXAMPLES, fits_in_memory, worst_ess
from jaxheat._experiment.experiment import describe
from jaxheat._inference.nuts import Nuts
from jaxheat._inference.prepare import prepare
from jaxheat._inference.sampling.kernel import StartOptions

GEL = EXAMPLES / "gel-cycles" / "experiment.toml"
ESS, NUTS_WARMUP, NUTS_SECONDS = 10_000, 80, 60
LEAST_RATIO, MOST_MEMORY = 20, 2e9


def run(repeats: int) -> bool:
    small = fits_in_memory(["fit", str(GEL)], MOST_MEMORY)
    return compare_with_nuts(jaxheat.load(GEL), min(repeats, 3)) >= LEAST_RATIO and small


def compare_with_nuts(experiment: jaxheat.Experiment, repeats: int) -> float:
    """jaxheat's whole fit, against NUTS's sampling alone."""
    jaxheat.fit(experiment, seed=repeats)
    speeds = []
    for seed in range(repeats):
        began = time.perf_counter()
        result = jaxheat.fit(experiment, ess=ESS, seed=seed)
        seconds = time.perf_counter() - began
        speeds.append(worst_ess(result.posterior["conductivity"].values) / seconds)
        print(f"fit, seed {seed}: {seconds:.1f} s, {speeds[-1]:.0f} ESS/s", flush=True)
    with jax.enable_x64(True):
        nuts, rng = Nuts(), np.random.default_rng(0)
        nuts.warmup = NUTS_WARMUP
        chains = nuts.start(prepare(describe(experiment)), StartOptions(rng, rng))
        chains.advance(NUTS_WARMUP)
        began, parts = time.perf_counter(), []
        while (seconds := time.perf_counter() - began) < NUTS_SECONDS:
            parts.append(chains.advance(8)[0])
        points = np.concatenate(parts, axis=1)
        k = chains.target.constrain(points.reshape(-1, points.shape[-1]))["conductivity"]
    theirs = worst_ess(k.reshape(*points.shape[:2], -1)) / seconds
    ratio = float(np.median(speeds) / theirs)
    print(f"NUTS: {len(k)} draws, {theirs:.1f} ESS/s. Ratio: {ratio:.0f} (target: at least {LEAST_RATIO})")
    return ratio
