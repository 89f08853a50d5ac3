"""The body of `jaxheat predict`, for one process or for several side by side."""

import argparse
from pathlib import Path
from typing import Any

import jaxheat
from jaxheat._batch.names import name_experiments
from jaxheat._cli.status import CHECK_FAILED, DONE
from jaxheat._core.errors import InputError
from jaxheat._core.files import replacing
from jaxheat._core.log import log
from jaxheat._predict import schedules
from jaxheat._predict.result import Prediction, check_folder
from jaxheat._predict.text import fit_verdict


def run_predict(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    if arguments.target is None and arguments.f_value is None and arguments.probability is not None:
        raise InputError("--probability: this is the chance of reaching a target. Add one, like --target 5.")
    result, several = jaxheat.open_result(arguments.folder), len(arguments.processes) > 1
    files = name_experiments(arguments.processes) if several else {"": arguments.processes[0]}
    for name in files:
        check_folder(arguments.out / name)
    if several:
        _spare_other_file(arguments.out / schedules.TABLE)
    found: dict[str, Prediction] = {}
    for name, file in files.items():
        found[name], drawn = (
            jaxheat.predict(result, file, **options),
            "report.html, figures/, " * (not arguments.no_report),
        )
        found[name]._save(arguments.out / name, not arguments.no_report, arguments.figures)
        log.info(f"Wrote {drawn}prediction.csv and prediction.json in {arguments.out / name}")
    print(_side_by_side(found, arguments.out) if several else found[""])
    holds = [hold for each in found.values() for hold in (each.summary["hold"], *each.summary["hold_table"]) if hold]
    return CHECK_FAILED if any(each["status"] != "reached" for each in holds) else DONE


def _side_by_side(found: dict[str, Prediction], out: Path) -> str:
    summaries, first = {name: each.summary for name, each in found.items()}, next(iter(found.values()))
    with replacing([out / schedules.TABLE]) as (draft,):
        draft.write_text(schedules.schedules_csv(summaries, first._units.time), encoding="utf-8")
    table = schedules.schedules_table(summaries, first._units.time).as_text()
    return "\n\n".join([fit_verdict(first.summary), table, first.summary["scope"]])


def _spare_other_file(table: Path) -> None:
    if table.is_file() and not table.read_bytes().startswith(f"process,{schedules.HEADING[0]}".encode()):
        raise InputError(f"{table}: this is not a table of jaxheat's, and would be lost. Choose another --out.")
