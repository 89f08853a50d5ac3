"""The tolerances of what drives a run: typed temperatures, a stated h, a flux or a power."""

from collections.abc import Callable
from dataclasses import replace

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.tolerances.ordinary import left_out, relative_error, within, within_share
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.units import TEMPERATURE_DIFFERENCE

_KELVIN, _TRANSFER, _SUPPLY = 0.2, 0.2, 0.02
_MOST_LEVELS = 6  # a table of more is a curve from one instrument, and has one error


def with_drive_tolerances(description: Description) -> Description:
    supplies: dict[tuple[str, float], Quantity] = {}  # one meter serves every run
    return replace(description, runs=tuple(_of_run(run, supplies) for run in description.runs))


def _of_run(run: Run, supplies: dict[tuple[str, float], Quantity]) -> Run:
    drives, place = dict(run.drives), run.initial_temperature.name.removesuffix(".initial_temperature")
    for key, drive in run.outsides.items():
        common = left_out(f"{place}.{key}.offset", TEMPERATURE_DIFFERENCE, 0.0, _KELVIN)
        drives[key] = _by_level(drive, key, lambda entry: within(entry, _KELVIN), {}, common)
    for key, drive in run.transfers.items():
        common = relative_error(drive.entries[0].name.rpartition(".")[0], _TRANSFER)
        drives[key] = _by_level(drive, key, lambda entry: within_share(entry, _TRANSFER), {}, common)
    for key, drive in run.fluxes.items():
        common = relative_error(key, _SUPPLY)
        typed = _by_level(drive, key, lambda entry: within_share(entry, _SUPPLY), supplies, common)
        drives[key] = replace(drive, error=drive.error or common) if drive.logged else typed
    return replace(run, drives=drives, initial_temperature=within(run.initial_temperature, _KELVIN))


def _by_level(
    drive: Drive,
    key: str,
    loosen: Callable[[Quantity], Quantity],
    levels: dict[tuple[str, float], Quantity],
    common: Quantity,
) -> Drive:
    """Rows of one level share one error. Drawn apart, their errors would partly cancel."""
    if len({entry.value for entry in drive.entries if entry.bare}) > _MOST_LEVELS:
        return replace(drive, error=common)
    entries = (levels.setdefault((key, row.value), loosen(row)) if row.bare else row for row in drive.entries)
    return replace(drive, entries=tuple(entries))
