"""The body of `jaxheat batch`."""

import argparse
from typing import Any

from jaxheat._cli.cluster import read_cluster
from jaxheat._cli.status import BAD_INPUT, CHECK_FAILED, DONE, OUR_FAULT
from jaxheat._inference.sampling.request import Request
from jaxheat._jobs.batch import comparison
from jaxheat._jobs.batch.cluster import joined
from jaxheat._jobs.batch.names import TABLE, name_experiments
from jaxheat._jobs.batch.run import fit_all
from jaxheat._results.caution import SOUND
from jaxheat._runtime.files import prepare_folder
from jaxheat._runtime.log import log
from jaxheat._runtime.outputs import refuse_others, write_outputs

_STATUSES = {
    comparison.CONVERGED: DONE,
    comparison.NOT_CONVERGED: CHECK_FAILED,
    comparison.BAD_INPUT: BAD_INPUT,
    comparison.FAULT: OUR_FAULT,
}


def run_batch(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    """Every process returns the worst experiment's exit status. Only the first writes the table."""
    Request(**options).checked()
    cluster, table = read_cluster(arguments), arguments.out / TABLE
    prepare_folder(arguments.out)
    refuse_others([table], "batch")  # it may be an experiment's log, which is not known until that one's turn
    files = name_experiments(arguments.experiments)
    with joined(cluster):
        outcomes = fit_all(
            files,
            arguments.out,
            options,
            resume=arguments.resume,
            report=not arguments.no_report,
            alternatives=arguments.alternatives,
        )
    if cluster is None or cluster.process_id == 0:
        try:
            write_outputs({table: comparison.as_csv(outcomes).encode("utf-8", "backslashreplace")}, "batch")
            log.info(f"Wrote {table}")
        finally:
            print(comparison.as_table(outcomes))
    doubted = arguments.strict and any(each.verdict != SOUND for each in outcomes)
    return max(CHECK_FAILED if doubted else DONE, *(_STATUSES[each.status] for each in outcomes))
