"""scripts/compare_kernels.py on the paper's two examples. Its kernels must all mix, and agree."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks._shared import CASES, ROOT

MOST_RHAT = 1.05


def run(repeats: int) -> bool:
    met = []
    for name in ("paper-1", "paper-2"):
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as out:
            script, case = ROOT / "scripts" / "compare_kernels.py", CASES / name / "experiment.toml"
            met.append(subprocess.run([sys.executable, script, case, "--out", out], check=False).returncode == 0)
            rows = csv.DictReader(Path(out, "kernels.csv").read_text("utf-8").splitlines())
            met += [float(row["max_rhat"]) <= MOST_RHAT for row in rows]
    return all(met)
