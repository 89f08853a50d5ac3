"""Many fits, which share their compiled code within a process. No one of them can stop the others."""

import logging
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxheat._experiment.experiment import describe, load
from jaxheat._jobs.batch import comparison
from jaxheat._jobs.batch.comparison import BatchRow
from jaxheat._jobs.batch.parallel import map_jobs
from jaxheat._jobs.fit.fittable import check_fittable
from jaxheat._jobs.fit.run import fit_with_checkpoint
from jaxheat._runtime.errors import PLEASE_REPORT, InputError, printable
from jaxheat._runtime.files import locked, refuse_overwriting_inputs
from jaxheat._runtime.log import log

_MOST_MEMORY_MAPS = 40_000  # Linux allows a process 65,530


class Settings(NamedTuple):
    """What every fit of a batch is asked."""

    out: Path
    options: dict[str, Any]
    resume: bool
    report: bool
    alternatives: bool | None


class Entry(NamedTuple):
    name: str  # of its folder
    file: Path
    progress: str  # such as "2 of 7"


def fit_all(files: Mapping[str, Path], settings: Settings, scheduler: str | None) -> list[BatchRow]:
    """Fit each file into the folder of its name, here or on the Dask cluster at `scheduler`."""
    entries = [Entry(name, file, f"{number} of {len(files)}") for number, (name, file) in enumerate(files.items(), 1)]
    return map_jobs(partial(_fit_or_report, settings), entries, scheduler, _fault)


def _fit_or_report(settings: Settings, entry: Entry) -> BatchRow:
    _clear_caches_if_crowded()
    with _messages_prefixed(entry.name):
        log.info(f"Experiment {entry.progress}")
        try:
            return _fit(entry.name, entry.file, settings)
        except InputError as error:
            log.error(str(error))
            return BatchRow(entry.name, str(entry.file), comparison.BAD_INPUT, error=str(error))
        except Exception as error:
            log.error(traceback.format_exc() + PLEASE_REPORT)
            return _fault(entry, f"{type(error).__name__}: {error}")


def _fault(entry: Entry, cause: str) -> BatchRow:
    return BatchRow(entry.name, str(entry.file), comparison.FAULT, error=cause)


def _fit(name: str, file: Path, settings: Settings) -> BatchRow:
    folder = settings.out / name
    description = describe(load(file))
    check_fittable(description)
    refuse_overwriting_inputs([file, *description.log_files], [folder / "conductivity.csv"])
    with locked(folder):
        result = fit_with_checkpoint(
            folder, description, settings.options, settings.resume, alternatives=settings.alternatives
        )
        result.save(folder, report=settings.report)
    return comparison.row_of(name, str(file), result._view, description.pressure_range)


@contextmanager
def _messages_prefixed(name: str) -> Iterator[None]:
    """Put `name` before this thread's log messages. Each device's fits have a thread of their own."""
    thread = threading.get_ident()

    def prefix(record: logging.LogRecord) -> bool:
        if threading.get_ident() == thread:
            lines = record.getMessage().splitlines()
            record.msg, record.args = "\n".join(f"[{name}] {printable(line)}" for line in lines), ()
        return True

    log.addFilter(prefix)
    try:
        yield
    finally:
        log.removeFilter(prefix)


def _clear_caches_if_crowded() -> None:
    """Experiments of different kinds each compile their own code, and too much of it would crash the process."""
    with suppress(OSError):
        if Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MEMORY_MAPS:
            jax.clear_caches()
