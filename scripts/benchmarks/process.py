"""Whole commands, in units of `python -c "import numpyro"`: repeated fits, and a first demo with an empty cache."""

import compileall
import statistics
import tempfile
from pathlib import Path

import jaxheat
from benchmarks._shared import CASES, EXAMPLES, process_seconds

REPEATED = {CASES / "paper-1": 3, EXAMPLES / "gel-cycles": 15}  # the most units
FIRST_DEMO = 20


def run(repeats: int) -> bool:
    compileall.compile_dir(Path(jaxheat.__file__).parent, quiet=2)  # as installing it does
    met = []
    with tempfile.TemporaryDirectory() as scratch:
        for case, most in REPEATED.items():
            fit = ["-m", "jaxheat", "fit", str(case / "experiment.toml"), "--no-report", "--out", f"{scratch}/fit"]
            process_seconds(fit, cache := f"{scratch}/{case.name}")
            met.append(_judge(f"A repeated fit --no-report of {case.name}", fit, [cache] * repeats, most))
        demo, caches = ["-m", "jaxheat", "demo", "--out", f"{scratch}/demo"], [f"{scratch}/{n}" for n in range(repeats)]
        met.append(_judge("The first demo, with its report", demo, caches, FIRST_DEMO))
    return all(met)


def _judge(title: str, arguments: list[str], caches: list[str], most: float) -> bool:
    """The unit is timed before every run, since the machine's speed drifts."""
    pairs = [(process_seconds(["-c", "import numpyro"], "off"), process_seconds(arguments, cache)) for cache in caches]
    ratios = [wall / unit for (unit, _), (wall, _) in pairs]
    units, seconds = statistics.median(ratios), statistics.median(wall for _, (wall, _) in pairs)
    print(
        f"{title}: {seconds:.1f} s, {units:.1f} units ({min(ratios):.1f} to {max(ratios):.1f}; target: at most {most})"
    )
    if all(unit for (_, unit), _ in pairs):  # Windows does not count a child's
        print(f"  in CPU time: {statistics.median(cpu / unit for (_, unit), (_, cpu) in pairs):.1f} units", flush=True)
    return units <= most
