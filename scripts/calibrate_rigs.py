"""Fit random ordinary rigs with the defaults, and count how often k's interval holds the truth.

    python scripts/calibrate_rigs.py [--plunges 200] [--vessels 50] [--calibrated 40] [--seed 0] [--jobs 2]

The logs come from `synthetic_rigs`, and are typed with no ±. A vessel counts at each pressure that it held. A
calibrated one first has a reference run of water in its holder, on another day. It exits 1 if a coverage is outside
92 to 98 % by over twice its Monte Carlo error, or if over 10 % of the fits are doubted.
"""

import argparse
import logging
import multiprocessing
import sys
import time
from functools import partial
from typing import NamedTuple

import numpy as np
import synthetic_rigs

import jaxheat

KINDS = {
    "plunges": synthetic_rigs.random_plunge,
    "vessels": synthetic_rigs.random_vessel,
    "calibrated": partial(synthetic_rigs.random_vessel, pouches=0),
}
_COVERAGE, _MOST_DOUBTED = (0.92, 0.98), 0.1
_FITS_PER_PROCESS = 10  # compiled programs pile up


class Outcome(NamedTuple):
    probes: int
    doubted: bool
    covered: float  # the share of its held pressures
    scores: np.ndarray  # the errors of ln k, in sds
    spread: float  # the largest sd of ln k
    seconds: float


def errors(rig: synthetic_rigs.Rig, result: jaxheat.Result) -> tuple[np.ndarray, np.ndarray]:
    """Draws of ln k, as [draw, held pressure], and the truth."""
    pressures = [1e6 * each["pressure_MPa"] for each in result.summary["conductivity"]]
    weights = np.array([np.interp(rig.held, pressures, unit) for unit in np.eye(len(pressures))])
    truth = [rig.conductivity(each, result.summary["at_temperature_K"]) for each in rig.held]
    return np.log(result.posterior["conductivity"].values).reshape(-1, len(pressures)) @ weights, np.log(truth)


def try_one(kind: str, seed: int, number: int) -> Outcome:
    logging.getLogger("jaxheat").setLevel(logging.ERROR)
    rig, began = KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind), number])), time.perf_counter()
    reference = jaxheat.fit(jaxheat.Experiment(**rig.reference())) if kind == "calibrated" else None
    # An unusable reference run is refused, so its food is fitted without it, and counts as doubted.
    is_refused = reference is not None and reference.summary["verdict"] == "unusable"
    result = jaxheat.fit(jaxheat.Experiment(**rig.document, rig=None if is_refused else reference))
    logs, truth = errors(rig, result)
    low, high = np.quantile(logs, [0.025, 0.975], axis=0)
    found = Outcome(
        len(rig.document["sensor"]),
        is_refused or result.summary["verdict"] != "sound",
        float(np.mean((low <= truth) & (truth <= high))),
        (logs.mean(axis=0) - truth) / logs.std(axis=0),
        float(logs.std(axis=0).max()),
        time.perf_counter() - began,
    )
    codes = " ".join(f"{each['code']}:{each.get('cause', '')}".strip(":") for each in result.summary["warnings"])
    scores = " ".join(f"{each:+.1f}" for each in found.scores)
    print(
        f"{kind} {number:3}  {found.probes} probes  sd {found.spread:5.1%}  off by {scores} sd  "
        f"covered {found.covered:4.0%}  {found.seconds:3.0f} s  {result.summary['verdict']} {codes}"
        + _of_reference(reference),
        flush=True,
    )
    return found


def _of_reference(result: jaxheat.Result | None) -> str:
    if result is None:
        return ""
    codes = " ".join(each["code"] for each in result.summary["warnings"])
    return f"  (reference: {result.summary['verdict']} {codes}, model error {result.summary['model_error']:.2%})"


def judge(kind: str, outcomes: list[Outcome]) -> bool:
    """The pressures of one vessel are far from independent, so its error is taken over whole vessels."""
    covered, doubted = np.array([each.covered for each in outcomes]), np.mean([each.doubted for each in outcomes])
    error, scores = np.sqrt(0.95 * 0.05 / len(covered)), np.concatenate([each.scores for each in outcomes])
    seconds = [each.seconds for each in outcomes]
    spreads = {
        n: np.median([e.spread for e in outcomes if e.probes == n]) for n in sorted({e.probes for e in outcomes})
    }
    print(
        f"{len(outcomes)} {kind}: coverage {covered.mean():.1%} ± {error:.1%}, doubted {doubted:.1%}. "
        f"Errors in sds: mean {scores.mean():+.2f}, rms {np.sqrt(np.mean(scores**2)):.2f}. Median sd: "
        + ", ".join(f"{each:.1%} with {n} probe(s)" for n, each in spreads.items())
        + f". Seconds: median {np.median(seconds):.0f}, most {max(seconds):.0f}."
    )
    return bool(_COVERAGE[0] - 2 * error <= covered.mean() <= _COVERAGE[1] + 2 * error and doubted <= _MOST_DOUBTED)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--plunges", type=int, default=200)
    parser.add_argument("--vessels", type=int, default=50)
    parser.add_argument("--calibrated", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2, help="how many processes fit")
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(arguments.jobs, maxtasksperchild=_FITS_PER_PROCESS) as pool:
        found = {
            kind: pool.starmap(try_one, [(kind, arguments.seed, n) for n in range(count)], chunksize=1)
            for kind in KINDS
            if (count := getattr(arguments, kind))
        }
    passed = [judge(kind, outcomes) for kind, outcomes in found.items()]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
