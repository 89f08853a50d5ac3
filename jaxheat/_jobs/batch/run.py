"""Many fits in one process, which compiles once for them all. No one of them can stop the others."""

import logging
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

from jaxheat._experiment.experiment import describe, load
from jaxheat._jobs.batch import comparison
from jaxheat._jobs.batch.comparison import BatchRow
from jaxheat._jobs.batch.spread import spread
from jaxheat._jobs.fit.fittable import check_fittable
from jaxheat._jobs.fit.run import fit_in
from jaxheat._runtime.errors import PLEASE_REPORT, InputError, printable
from jaxheat._runtime.files import locked, spare
from jaxheat._runtime.log import log

_MOST_MEMORY_MAPS = 40_000  # Linux allows a process 65,530


def fit_all(
    files: Mapping[str, Path],
    out: Path,
    options: dict[str, Any],
    *,
    resume: bool,
    report: bool,
    alternatives: bool | None,
) -> list[BatchRow]:
    """Each file into the folder of its name. Every process gets every outcome."""
    names = list(files)

    def fit_one(number: int) -> BatchRow:
        name, file = names[number], files[names[number]]
        _forget_code_if_crowded()
        with _messages_led_by(name):
            log.info(f"Experiment {number + 1} of {len(names)}")
            try:
                return _fit(name, file, out / name, options, resume, report, alternatives)
            except InputError as error:
                log.error(str(error))
                return BatchRow(name, str(file), comparison.BAD_INPUT, error=str(error))
            except Exception as error:
                log.error(traceback.format_exc() + PLEASE_REPORT)
                return BatchRow(name, str(file), comparison.FAULT, error=f"{type(error).__name__}: {error}")

    def lost(number: int) -> BatchRow:
        cause = "Its process was killed, perhaps for lack of memory. Run the batch again with --resume."
        return BatchRow(names[number], str(files[names[number]]), comparison.FAULT, error=cause)

    return [
        BatchRow(*each)
        for each in spread(fit_one, len(names), plan=[names, options, resume, report, alternatives], lost=lost)
    ]


def _fit(
    name: str, file: Path, folder: Path, options: dict[str, Any], resume: bool, report: bool, alternatives: bool | None
) -> BatchRow:
    description = describe(load(file))
    check_fittable(description)
    spare([file, *description.log_files], [folder / "conductivity.csv"])
    with locked(folder):
        result = fit_in(folder, description, options, resume, alternatives=alternatives)
        result.save(folder, report=report)
    return comparison.outcome(name, str(file), result._view, description.pressure_range)


@contextmanager
def _messages_led_by(name: str) -> Iterator[None]:
    """This thread's only, since each device's fits have a thread."""
    thread = threading.get_ident()

    def lead(record: logging.LogRecord) -> bool:
        if threading.get_ident() == thread:
            lines = record.getMessage().splitlines()
            record.msg, record.args = "\n".join(f"[{name}] {printable(line)}" for line in lines), ()
        return True

    log.addFilter(lead)
    try:
        yield
    finally:
        log.removeFilter(lead)


def _forget_code_if_crowded() -> None:
    """Experiments of different kinds each compile their own code, and too much of it would crash the process."""
    with suppress(OSError):
        if Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MEMORY_MAPS:
            jax.clear_caches()
