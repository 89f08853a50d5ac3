"""Simulation-based calibration: draw every unknown from its prior, simulate a log, fit it, and rank the truth.

python scripts/calibrate.py [STUDY ...] [--datasets 1000] [--noise-factor 1] [--out calibration]

A STUDY is the name of a file in scripts/studies, or the path of any experiment whose runs have a `duration`.
Its [numerics] should state `modes` and `steps`, so that all fits share one compilation. It exits 1 if the
ranks are not uniform or the intervals do not cover. The data sets are shared among all local devices, or with
--scheduler among the workers of a Dask cluster.
"""

import argparse
import csv
import logging
import sys
import time
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np
from compilation import Compilations
from numpyro import handlers
from rank_plots import LEVEL, RANKS, Study, draw_study

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._jobs.batch.parallel import map_jobs

STUDIES = Path(__file__).parent / "studies"
ESS = 400  # well above RANKS, so that the thinned draws are nearly independent
FINER = {"modes": 2, "steps": 8}  # than the fit, so that its numerical error is put to the test too

Dataset = tuple[int, dict[str, np.ndarray], dict[str, Any]]  # its number, its truth and its experiment


def synthetic_studies(
    document: dict[str, Any], noise_factor: float, seed: int
) -> Callable[[int], tuple[dict[str, np.ndarray], dict[str, Any]]]:
    """From a data set's number alone: a truth from the prior, and the experiment that holds its readings."""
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

    def dataset(number: int) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        truth = jax.device_get(simulate(jax.random.fold_in(jax.random.key(seed), number)))
        logged = []
        for index, (keys, run) in enumerate(zip(document["run"], runs, strict=True), 1):
            log, prefix = {"time [s]": run.times}, f"run.{index}.readings."
            for name in (name for name in truth if name.startswith(prefix)):
                # A probe on a perfect surface has no reading at t = 0.
                gap = np.full(len(run.times) - len(truth[name]), np.nan)
                log[f"{name.removeprefix(prefix)} [K]"] = np.append(gap, truth[name])
            logged.append({key: keys[key] for key in keys if key not in ("duration", "interval")} | {"log": log})
        return truth, document | {"run": logged}

    return dataset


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


def fit_dataset(dataset: Dataset) -> tuple[str, list[str], list[tuple[str, int, bool]]]:
    """Its kernel, warnings and scores. Every fit counts, converged or not."""
    number, truth, document = dataset
    result = jaxheat.fit(jaxheat.Experiment(**document), seed=number, ess=ESS, alternatives=False)
    codes = sorted({warning["code"] for warning in result.summary["warnings"]})
    return result.summary["kernel"], codes, list(score(truth, result))


def lost_dataset(dataset: Dataset, cause: str) -> NoReturn:
    raise jaxheat.InputError(f"data set {dataset[0]}: {cause} A study without it would be biased.")


def fit_datasets(file: Path, arguments: argparse.Namespace) -> list[tuple[str, list[str], list[tuple[str, int, bool]]]]:
    document = {key: value for key, value in tomllib.loads(file.read_text("utf-8")).items() if key != "format"}
    draw = synthetic_studies(document, arguments.noise_factor, arguments.seed)
    datasets, began = [(number, *draw(number)) for number in range(arguments.datasets)], time.perf_counter()
    with Compilations() as compiled:
        fits = map_jobs(fit_dataset, datasets, arguments.scheduler, lost_dataset)
    seconds = time.perf_counter() - began
    print(f"{file.stem}: {len(fits)} fits in {seconds:.0f} s, with {compiled.count} compilations here", file=sys.stderr)
    return fits


def calibrate(file: Path, arguments: argparse.Namespace) -> bool:
    study, outcomes, rows = Study({}, {}), Counter[str](), []
    for number, (kernel, codes, scores) in enumerate(fit_datasets(file, arguments)):
        outcomes.update([f"kernel {kernel}", *codes])
        for name, rank, covered in scores:
            study.ranks.setdefault(name, []).append(rank)
            study.covered.setdefault(name, []).append(covered)
            rows.append([number, name, rank, int(covered), kernel, " ".join(codes)])
    verdicts = study.verdicts()
    passed = all(each.passed for each in verdicts.values())
    with (arguments.out / f"{file.stem}.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows([["dataset", "unknown", "rank", "covered", "kernel", "warnings"], *rows])
    print(f"\n{file.stem}: " + ", ".join(f"{name} {count}" for name, count in sorted(outcomes.items())))
    width = max(map(len, verdicts))
    print(f"{'unknown':{width}}  95 % coverage  uniform ranks, p")
    for name, each in verdicts.items():
        print(f"{name:{width}}  {100 * each.coverage:13.1f}  {each.p_value:16.3f}{'' if each.passed else '  FAILED'}")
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
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run the fits on this Dask cluster")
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
