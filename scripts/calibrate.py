"""Simulation-based calibration: draw every unknown from its prior, simulate a log, fit it, and rank the truth.

python scripts/calibrate.py [STUDY ...] [--datasets 1000] [--noise-factor 1] [--out calibration]

A STUDY is the name of a file in scripts/studies, or the path of any experiment whose runs have a `duration`.
Its [numerics] should state `modes` and `steps`, so that all fits share one compilation. It exits 1 if the
ranks are not uniform or the intervals do not cover.
"""

import argparse
import csv
import logging
import time
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from compilation import Compilations
from numpyro import handlers
from rank_plots import LEVEL, RANKS, Study, draw_study

import jaxheat
from jaxheat._experiment.experiment import describe

STUDIES = Path(__file__).parent / "studies"
ESS = 400  # well above RANKS, so that the thinned draws are nearly independent
FINER = {"modes": 2, "steps": 8}  # than the fit, so that its numerical error is put to the test too


def synthetic_studies(
    document: dict[str, Any], count: int, noise_factor: float, seed: int
) -> Iterator[tuple[dict[str, np.ndarray], jaxheat.Experiment]]:
    """Truths from the prior, each with the experiment that holds its readings."""
    numerics = {key: value * FINER.get(key, 1) for key, value in document.get("numerics", {}).items()}
    planned = jaxheat.Experiment(**document | {"numerics": numerics})
    model, runs = jaxheat.numpyro_model(planned), describe(planned).runs

    @jax.jit
    def simulate(key: jax.Array) -> dict[str, jax.Array]:
        values = {}
        for name, site in handlers.trace(handlers.seed(model, key)).get_trace().items():
            curve = site["fn"].loc if ".readings." in name else site["value"]
            values[name] = curve + noise_factor * (site["value"] - curve)
        return values

    for number in range(count):
        truth = jax.device_get(simulate(jax.random.fold_in(jax.random.key(seed), number)))
        logged = []
        for index, (keys, run) in enumerate(zip(document["run"], runs, strict=True), 1):
            log, prefix = {"time [s]": run.times}, f"run.{index}.readings."
            for name in (name for name in truth if name.startswith(prefix)):
                # A probe on a perfect surface has no reading at t = 0.
                gap = np.full(len(run.times) - len(truth[name]), np.nan)
                log[f"{name.removeprefix(prefix)} [K]"] = np.append(gap, truth[name])
            logged.append({key: keys[key] for key in keys if key not in ("duration", "interval")} | {"log": log})
        yield truth, jaxheat.Experiment(**document | {"run": logged})


def score(truth: dict[str, np.ndarray], result: jaxheat.Result) -> Iterator[tuple[str, int, bool]]:
    """Per unknown: its name, the truth's rank among thinned draws, and whether the reported interval holds it."""
    summary, posterior = result.summary, result.posterior
    entries = summary["conductivity"]
    unknowns = [
        (f"k at {stat['pressure_MPa']:.4g} MPa", stat, posterior["conductivity"][..., i], truth["conductivity"][i])
        for i, stat in enumerate(entries)
        if stat["sd"] > 0 and (len(entries) <= 12 or i % 4 == 0)
    ]
    unknowns += [(name, stat, posterior[name], truth[name]) for name, stat in summary["parameters"].items()]
    for name, stat, draws, value in unknowns:
        thinned = draws.values.ravel()[np.linspace(0, draws.size - 1, RANKS - 1, dtype=int)]
        yield name, int((thinned < value).sum()), bool(stat["q025"] <= value <= stat["q975"])


def calibrate(file: Path, arguments: argparse.Namespace) -> bool:
    document = {key: value for key, value in tomllib.loads(file.read_text("utf-8")).items() if key != "format"}
    study, outcomes, began = Study({}, {}), Counter[str](), time.perf_counter()
    datasets = synthetic_studies(document, arguments.datasets, arguments.noise_factor, arguments.seed)
    with (
        (arguments.out / f"{file.stem}.csv").open("w", newline="", encoding="utf-8") as table,
        Compilations() as compiled,
    ):
        writer, at_first = csv.writer(table), 0
        writer.writerow(["dataset", "unknown", "rank", "covered", "kernel", "warnings"])
        for number, (truth, experiment) in enumerate(datasets):
            result = jaxheat.fit(experiment, seed=number, ess=ESS)  # every fit counts, converged or not
            codes = sorted({each["code"] for each in result.summary["warnings"]})
            outcomes.update([f"kernel {result.summary['kernel']}", *codes])
            for name, rank, covered in score(truth, result):
                study.ranks.setdefault(name, []).append(rank)
                study.covered.setdefault(name, []).append(covered)
                writer.writerow([number, name, rank, int(covered), result.summary["kernel"], " ".join(codes)])
            at_first = at_first or compiled.count
            if (number + 1) % 50 == 0:
                table.flush()
                print(f"{file.stem}: {number + 1} data sets in {time.perf_counter() - began:.0f} s", flush=True)
    print(f"\n{file.stem}: " + ", ".join(f"{name} {count}" for name, count in sorted(outcomes.items())))
    print(f"compilations: {at_first} for the first data set, {compiled.count - at_first} for all the others")
    verdicts = study.verdicts()
    width = max(map(len, verdicts))
    print(f"{'unknown':{width}}  95 % coverage  uniform ranks, p")
    for name, each in verdicts.items():
        print(f"{name:{width}}  {100 * each.coverage:13.1f}  {each.p_value:16.3f}{'' if each.passed else '  FAILED'}")
    passed = all(each.passed for each in verdicts.values())
    print(f"{'Calibrated' if passed else 'NOT CALIBRATED'}, at a joint level of {100 * LEVEL:g} %.\n")
    draw_study(study, f"{file.stem}: {arguments.datasets} synthetic data sets").savefig(
        arguments.out / f"{file.stem}.png"
    )
    return passed


def main() -> int:
    shipped = sorted(file.stem for file in STUDIES.glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", default=shipped, metavar="STUDY", help=f"{', '.join(shipped)} or a file")
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--noise-factor", type=float, default=1.0, help="plant noise this much above what is stated")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("calibration"))
    arguments = parser.parse_args()
    files = [STUDIES / f"{name}.toml" if name in shipped else Path(name) for name in arguments.studies]
    if missing := [str(file) for file in files if not file.is_file()]:
        parser.error(f"{', '.join(missing)}: there is no such study. Name a file, or one of {', '.join(shipped)}.")
    if arguments.datasets < 1:
        parser.error("--datasets must be at least 1.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    logging.getLogger("jaxheat").setLevel(logging.ERROR)
    try:
        passed = [calibrate(file, arguments) for file in files]
    except (jaxheat.InputError, tomllib.TOMLDecodeError) as error:
        parser.exit(2, f"error: {error}\n")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    raise SystemExit(main())
