"""What weighing the rival descriptions adds to a sound fit, as whole processes: first, and repeated."""

import statistics
import tempfile

from benchmarks._shared import CASES, EXAMPLES, process_cost

MOST = 1.5


def run(repeats: int) -> bool:
    met = []
    for case in (EXAMPLES / "water-bath", CASES / "paper-1", EXAMPLES / "gel-cycles"):
        with tempfile.TemporaryDirectory() as scratch:
            fit = ["-m", "jaxheat", "fit", str(case / "experiment.toml"), "--no-report", "--out", f"{scratch}/fit"]
            both = (([*fit, "--no-alternatives"], f"{scratch}/without"), (fit, f"{scratch}/with"))
            first, *later = ([process_cost(*each).wall for each in both] for _ in range(1 + repeats))
        repeated = [statistics.median(each) for each in zip(*later, strict=True)]
        for name, (without, whole) in (("first", first), ("repeated", repeated)):
            ratio = whole / without
            print(f"{case.name}, {name}: {without:.1f} s to {whole:.1f} s, {ratio:.2f} (target: {MOST})", flush=True)
            met.append(ratio <= MOST)
    return all(met)
