"""What several cases measure in the same way."""

import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import arviz as az
import numpy as np
import xarray as xr

import jaxheat

ROOT = Path(__file__).parents[2]
CASES, EXAMPLES = ROOT / "tests" / "data", ROOT / "examples"


def changed(file: Path, section: str, keys: dict[str, object]) -> jaxheat.Experiment:
    document = {key: each for key, each in tomllib.loads(file.read_text(encoding="utf-8")).items() if key != "format"}
    runs = [each | {"log": str(file.parent / each["log"])} for each in document["run"]]
    return jaxheat.Experiment(**document | {"run": runs, section: document.get(section, {}) | keys})


def worst_ess(knots: np.ndarray) -> float:
    return float(az.ess(xr.Dataset({"k": (("chain", "draw", "knot"), knots)}))["k"].min())


def fits_in_memory(arguments: list[str], most: float) -> bool:
    print(f"(target: under {most / 1e9} GB)", end=" ")
    with tempfile.TemporaryDirectory() as folder:
        return whole_process([*arguments, "--out", folder])[1] < most


def whole_process(arguments: list[str]) -> tuple[float, float]:
    """A command's seconds and peak bytes."""
    # A child's peak includes its parent's at the fork, so a small process launches the command.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    began = time.perf_counter()
    command = [sys.executable, "-c", launcher, sys.executable, "-m", "jaxheat", *arguments]
    peak = int(subprocess.check_output(command)) * (1 if sys.platform == "darwin" else 1024)
    seconds = time.perf_counter() - began
    print(f"{arguments[0]} as a whole process: {seconds:.1f} s, {peak / 1e9:.2f} GB", flush=True)
    return seconds, peak


def process_seconds(arguments: list[str], cache: str, settings: dict[str, str] | None = None) -> tuple[float, float]:
    """Of the clock, and of all cores together, for Python with these arguments and this `JAXHEAT_CACHE`."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"JAXHEAT_CACHE": cache, **(settings or {})}
    began, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before
