"""Fit synthetic plunges with random slips of random sizes, and count confident wrong answers and false alarms.

    python scripts/random_slips.py [--slips 90] [--right 60] [--seed 0] [--jobs 2]

It exits 1 unless 95 % of the slips' intervals cover the truth or come with a doubt, and at most 5 % of the right
descriptions are doubted.
"""

import argparse
import logging
import multiprocessing
import sys
from typing import NamedTuple

import numpy as np
from synthetic_slips import CAUSES, experiment, random_plunge

import jaxheat
from jaxheat._results.rivals import TIE
from jaxheat._results.text import unseen_slips

_HONEST, _FALSE_ALARMS, _WRONG = 0.95, 0.05, 0.03
_FITS_PER_PROCESS = 25  # compiled programs pile up


class Outcome(NamedTuple):
    cause: str | None
    doubted: bool
    covered: bool
    wrong: bool  # by more than 3 % and three sds
    named: bool  # among the first two alternatives
    shown: bool  # the truth is within the range of k that the result and its what-ifs span
    mended: bool  # and that alternative's k is within 3 %


def try_one(cause: str | None, seed: list[int]) -> Outcome:
    logging.getLogger("jaxheat").setLevel(logging.ERROR)
    rng = np.random.default_rng(seed)
    plunge = random_plunge(cause, rng)
    summary = jaxheat.fit(jaxheat.Experiment(**experiment(plunge, rng))).summary
    (k,), first = summary["conductivity"], summary["alternatives"][:2]
    error = k["mean"] / plunge.k - 1
    named = [each["conductivity"][0]["mean"] / plunge.k - 1 for each in first if each["cause"] == cause]
    what_ifs = (each for each in summary["alternatives"] if each["what_if"] and each["log_bayes_factor"] >= -TIE)
    spanned = [k, *(each["conductivity"][0] for each in (*what_ifs, *unseen_slips(summary)))]
    rivals = ", ".join(
        f"{e['cause']} {e['log_bayes_factor']:.0f} {e['conductivity'][0]['mean'] / plunge.k - 1:+.1%}" for e in first
    )
    codes = " ".join(dict.fromkeys(each["code"] for each in summary["warnings"]))
    case = f"{seed[-1]:3} {cause or 'none':13} {len(plunge.probes)} probes"
    print(
        f"{case}  k {error:+6.1%} ± {k['sd'] / plunge.k:4.1%}  {summary['verdict']:8}  {rivals}  {codes}",
        flush=True,
    )
    return Outcome(
        cause,
        summary["verdict"] != "sound",
        k["q025"] <= plunge.k <= k["q975"],
        abs(error) > max(_WRONG, 3 * k["sd"] / plunge.k),
        bool(named),
        min(each["q025"] for each in spanned) <= plunge.k <= max(each["q975"] for each in spanned),
        any(abs(each) < _WRONG for each in named),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slips", type=int, default=90, help="how many descriptions have a slip")
    parser.add_argument("--right", type=int, default=60, help="how many have none")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2, help="how many processes fit")
    arguments = parser.parse_args()
    cases = [(CAUSES[n % len(CAUSES)], [arguments.seed, 1, n]) for n in range(arguments.slips)]
    cases += [(None, [arguments.seed, 0, n]) for n in range(arguments.right)]
    with multiprocessing.get_context("spawn").Pool(arguments.jobs, maxtasksperchild=_FITS_PER_PROCESS) as pool:
        outcomes = pool.starmap(try_one, cases, chunksize=1)
    slips, right = outcomes[: arguments.slips], outcomes[arguments.slips :]
    print(f"\n{'cause':14}fits  doubted  covered or doubted  wrong and sound  named  with its k")
    for cause in (*CAUSES, None):
        rows = [
            (1, e.doubted, e.covered or e.doubted, e.wrong and not e.doubted, e.named, e.mended)
            for e in slips + right
            if e.cause == cause
        ]
        counts = np.reshape(rows, (-1, 6)).sum(axis=0, dtype=int)
        print(
            f"{cause or 'none':14}"
            + "".join(f"{n:{width}}" for n, width in zip(counts, (4, 9, 20, 17, 7, 12), strict=True))
        )
    honest = sum(each.covered or each.doubted for each in slips) / max(len(slips), 1)
    alarms = sum(each.doubted for each in right) / max(len(right), 1)
    print(f"\nCovered or doubted: {honest:.1%} (goal {_HONEST:.0%}). False alarms: {alarms:.1%} ({_FALSE_ALARMS:.0%}).")
    shown = sum(each.shown or each.doubted for each in slips) / max(len(slips), 1)
    print(f"Doubted, or within the range of the interval and the what-ifs: {shown:.1%}.")
    return int(honest < _HONEST or alarms > _FALSE_ALARMS)


if __name__ == "__main__":
    sys.exit(main())
