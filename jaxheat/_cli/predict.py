"""The body of `jaxheat predict`, for one process or for several side by side."""

import argparse
from pathlib import Path
from typing import Any

import jaxheat
from jaxheat._cli.status import CHECK_FAILED, DONE
from jaxheat._jobs.batch.names import name_experiments
from jaxheat._jobs.predict import schedules
from jaxheat._jobs.predict.result import JOB, Prediction, check_folder
from jaxheat._jobs.predict.text import fit_verdict_sentence
from jaxheat._results.caution import UNUSABLE
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log
from jaxheat._runtime.outputs import refuse_foreign_files, write_outputs


def run_predict(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    if arguments.target is None and arguments.f_value is None and arguments.probability is not None:
        raise InputError("--probability: this is the chance of reaching a target. Add one, like --target 5.")
    result, several = jaxheat.open_result(arguments.folder), len(arguments.processes) > 1
    files = name_experiments(arguments.processes) if several else {"": arguments.processes[0]}
    for name in files:
        check_folder(arguments.out / name)
    if several:
        refuse_foreign_files([arguments.out / schedules.TABLE], JOB)
    predictions: dict[str, Prediction] = {}
    for name, file in files.items():
        predictions[name] = jaxheat.predict(result, file, **options)
        drawn = "" if arguments.no_report else "report.html, figures/, "
        predictions[name]._save(arguments.out / name, not arguments.no_report, arguments.figures)
        log.info(f"Wrote {drawn}prediction.csv and prediction.json in {arguments.out / name}")
    print(_side_by_side(predictions, arguments.out) if several else predictions[""])
    holds = [
        hold
        for prediction in predictions.values()
        for hold in (prediction.summary["hold"], *prediction.summary["hold_table"])
        if hold
    ]
    unusable = any(prediction.summary["verdict"] == UNUSABLE for prediction in predictions.values())
    return CHECK_FAILED if unusable or any(hold["status"] != "reached" for hold in holds) else DONE


def _side_by_side(predictions: dict[str, Prediction], out: Path) -> str:
    summaries, first = (
        {name: prediction.summary for name, prediction in predictions.items()},
        next(iter(predictions.values())),
    )
    write_outputs({out / schedules.TABLE: schedules.schedules_csv(summaries, first._units.time).encode()}, JOB)
    table = schedules.schedules_table(summaries, first._units.time).as_text()
    return "\n\n".join([fit_verdict_sentence(first.summary), table, first.summary["scope"]])
