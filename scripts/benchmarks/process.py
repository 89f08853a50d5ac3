"""Whole fits with their rivals, in units of `python -c "import numpyro"`: with an empty cache, and repeated."""

import compileall
import statistics
import tempfile
from pathlib import Path

import jaxheat
from benchmarks._shared import CASES, EXAMPLES, process_cost

MOST_UNITS = {  # of a first fit, and of a repeated one
    CASES / "paper-1": (12, 2),
    EXAMPLES / "gel-cycles": (12, 4),
    EXAMPLES / "cheese-in-holder": (16, 6),
    EXAMPLES / "jar": (25, 12),
    EXAMPLES / "needle": (25, 12),
    EXAMPLES / "cans": (25, 12),
}
MOST_MEMORY = 1.2e9


def run(repeats: int) -> bool:
    compileall.compile_dir(Path(jaxheat.__file__).parent, quiet=2)  # as installing it does
    met = []
    for case, (first, repeated) in MOST_UNITS.items():
        with tempfile.TemporaryDirectory() as scratch:
            fit = ["-m", "jaxheat", "fit", str(case / "experiment.toml"), "--no-report", "--out", f"{scratch}/fit"]
            met.append(_judge(f"{case.name}, first", fit, f"{scratch}/cache", 1, first))
            met.append(_judge(f"{case.name}, repeated", fit, f"{scratch}/cache", repeats, repeated))
    return all(met)


def _judge(title: str, arguments: list[str], cache: str, repeats: int, most: float) -> bool:
    """The unit is timed before every run, since the machine's speed drifts."""
    pairs = [(process_cost(["-c", "import numpyro"], "off"), process_cost(arguments, cache)) for _ in range(repeats)]
    unit, seconds = (statistics.median(cost.wall for cost in each) for each in zip(*pairs, strict=True))
    units, peak = seconds / unit, max(cost.peak for _, cost in pairs)
    print(f"{title}: {seconds:.1f} s, {units:.1f} units (target: at most {most}), {peak / 1e9:.2f} GB", flush=True)
    return units <= most and peak <= MOST_MEMORY
