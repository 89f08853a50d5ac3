"""The body of `jaxheat batch`."""

import argparse
from typing import Any

from jaxheat._cli.status import BAD_INPUT, CHECK_FAILED, DONE, OUR_FAULT
from jaxheat._inference.sampling.request import Request
from jaxheat._jobs.batch import comparison
from jaxheat._jobs.batch.names import TABLE, name_experiments
from jaxheat._jobs.batch.run import Settings, fit_all
from jaxheat._results.caution import SOUND
from jaxheat._runtime.display import for_console
from jaxheat._runtime.files import prepare_folder
from jaxheat._runtime.log import log
from jaxheat._runtime.outputs import refuse_foreign_files, write_outputs

_STATUSES = {
    comparison.CONVERGED: DONE,
    comparison.NOT_CONVERGED: CHECK_FAILED,
    comparison.BAD_INPUT: BAD_INPUT,
    comparison.FAULT: OUR_FAULT,
}


def run_batch(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    """Returns the worst experiment's exit status."""
    Request(**options).checked()
    table = arguments.out / TABLE
    prepare_folder(arguments.out)
    refuse_foreign_files([table], "batch")  # it may be an experiment's log, which is not known until that one's turn
    settings = Settings(arguments.out, options, arguments.resume, not arguments.no_report, arguments.alternatives)
    rows = fit_all(name_experiments(arguments.experiments), settings, arguments.scheduler)
    try:
        write_outputs({table: comparison.as_csv(rows).encode("utf-8", "backslashreplace")}, "batch")
        log.info(f"Wrote {table}")
    finally:
        print(for_console(comparison.as_table(rows)))
    doubted = arguments.strict and any(row.verdict != SOUND for row in rows)
    return max(CHECK_FAILED if doubted else DONE, *(_STATUSES[row.status] for row in rows))
