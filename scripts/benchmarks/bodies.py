"""First fits of bodies with faces, layers and heaters, without rivals; and a solve by elements over one by modes."""

import json
import tempfile
from pathlib import Path

from benchmarks._shared import CASES, EXAMPLES, ROOT, whole_process
from benchmarks.geometry import seconds_per_solve, write

PUBLIC = ROOT.parent / "shared" / "public"  # other people's measurements, which are not shipped
FOLDERS = (
    EXAMPLES / "jar",
    CASES / "pan",
    EXAMPLES / "needle",
    CASES / "warming",
    PUBLIC / "insulation-board",
    PUBLIC / "copper-bar",
)
MOST_SECONDS, MOST_MEMORY = 60, 1.5e9


def run(repeats: int) -> bool:
    met = []
    with tempfile.TemporaryDirectory() as name:
        for body in ("wall", "can"):
            modal, elements = write(Path(name), body, "a bath"), Path(name, "elements.toml")
            elements.write_text(modal.read_text("utf-8") + '[numerics]\nmethod = "elements"\n', encoding="utf-8")
            fast, general = seconds_per_solve([modal, elements], 1)
            print(f"{body}: elements take {general / fast:.0f} times as long as modes", flush=True)
        for folder in filter(Path.is_dir, FOLDERS):
            print(f"{folder.name} (aim: {MOST_SECONDS} s, {MOST_MEMORY / 1e9} GB)", end=" ")
            fit = ["fit", str(folder / "experiment.toml"), "--no-report", "--no-alternatives", "--out", f"{name}/fit"]
            seconds, peak = whole_process(fit)
            entries = json.loads(Path(name, "fit", "summary.json").read_text("utf-8"))["conductivity"]
            print(f"  k at the first entry: {entries[0]['mean']:.4g} ± {entries[0]['sd']:.2g}")
            met.append(seconds < MOST_SECONDS and peak < MOST_MEMORY)
    return all(met)
