"""Repeated fits with the cache of compiled programs, and without it."""

import statistics
import tempfile

from benchmarks._shared import CASES, EXAMPLES, process_cost


def run(repeats: int) -> bool:
    met = []
    for case in (CASES / "paper-1", EXAMPLES / "water-bath"):
        with tempfile.TemporaryDirectory() as scratch:
            fit = ["-m", "jaxheat", "fit", str(case / "experiment.toml"), "--no-report", "--out", f"{scratch}/fit"]
            # The first round fills the cache. They take turns, since the machine's speed drifts.
            rounds = [[process_cost(fit, cache).wall for cache in (f"{scratch}/c", "off")] for _ in range(1 + repeats)]
        cached, uncached = map(statistics.median, zip(*rounds[1:], strict=True))
        print(f"{case.name}: {cached:.1f} s cached, {uncached:.1f} s not: {uncached / cached:.1f} times", flush=True)
        met.append(cached < uncached)
    return all(met)
