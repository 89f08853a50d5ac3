"""Repeated fits with jaxheat's cache, with JAX's persistent one in its place, and with neither."""

import statistics
import tempfile

from benchmarks._shared import CASES, EXAMPLES, process_cost


def run(repeats: int) -> bool:
    met = []
    for case in (CASES / "paper-1", EXAMPLES / "water-bath"):
        with tempfile.TemporaryDirectory() as scratch:
            fit = ["-m", "jaxheat", "fit", str(case / "experiment.toml"), "--no-report", "--out", f"{scratch}/fit"]
            jaxs = {"JAX_COMPILATION_CACHE_DIR": f"{scratch}/jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
            settings = {"jaxheat's": (f"{scratch}/ours", {}), "JAX's": ("off", jaxs), "none": ("off", {})}
            # The first round fills the caches. They take turns, since the machine's speed drifts.
            rounds = [[process_cost(fit, *each).wall for each in settings.values()] for _ in range(1 + repeats)][1:]
        seconds = dict(zip(settings, map(statistics.median, zip(*rounds, strict=True)), strict=True))
        ratio = seconds["JAX's"] / seconds["jaxheat's"]
        print(f"{case.name}: {', '.join(f'{name} {each:.1f} s' for name, each in seconds.items())}")
        print(f"  JAX's over jaxheat's: {ratio:.1f} (target: above 1.5, or ours is not worth keeping)", flush=True)
        met.append(ratio > 1.5)
    return all(met)
