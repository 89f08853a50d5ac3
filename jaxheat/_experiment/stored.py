"""An experiment as a result stores it: its document, its logs' columns, and its priors as numbers.

Reading one back applies no limit, no check and no default prior of today's, so none can spoil an old result.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._experiment import format_1
from jaxheat._experiment.build import build
from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.drive import Logged
from jaxheat._experiment.description.geometry import FACES
from jaxheat._experiment.description.long_logs import with_sampled_priors
from jaxheat._experiment.description.temperature_law import Curve
from jaxheat._experiment.experiment import Experiment, holding
from jaxheat._experiment.readings.log import StoredLog
from jaxheat._experiment.schema.section import written
from jaxheat._experiment.schema.validate import validate
from jaxheat._experiment.tolerances import with_tolerances
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.quantity import Quantity, map_quantities
from jaxheat._runtime.scalar_priors import FAMILIES

Columns = dict[str, np.ndarray]  # by heading
Priors = Mapping[str, Mapping[str, Any]]


def to_document(description: Description) -> dict[str, Any]:
    """Plain data, with its defaults spelled out. Columns are numbered, and second loggers named, as in `logs`."""
    document, conductivity = copy.deepcopy(dict(description.document)), description.conductivity
    document.pop("inactivation", None)  # only a prediction uses it
    document["conductivity"] |= {"at_temperature": f"{conductivity.at_temperature} K"}
    document["conductivity"] |= {"pieces": conductivity.pieces} if conductivity.pieces else {}
    document["exact"] = description.exact
    document["numerics"] |= {"method": description.solver.name}
    if isinstance(law := conductivity.slope, Curve):
        document["conductivity"]["temperature_range"] = [f"{law.lowest} K", f"{law.highest} K"]
    elif law and not law.gamma.ordinary:
        document["conductivity"].setdefault("temperature_slope", written(law.gamma))
    for number, sensor in enumerate(document["sensor"], 2):
        sensor["column"] = number
        if len(description.sample.axes) == 2 and not isinstance(sensor.get("position"), list) and "depth" not in sensor:
            sensor.setdefault("height", "0.0 m")
    for keys, run in zip(document["run"], description.runs, strict=True):
        keys["time"], headings = 1, _headings(run, len(description.sensors))
        if not run.initial_profile:  # stating an unknown start says that it is uniform
            keys.setdefault("initial_temperature", "unknown")
        for name, (table, key) in _stated_drives(keys).items():
            if name not in run.drives:  # no face meets it
                del table[key]
            elif logged := run.drives[name].logged:
                table[key]["column"] = headings[log := _log_key(logged)].index(_heading(logged)) + 1
                table[key] |= {} if log == "log" else {"log": log, "time": 1}
    return document


def _stated_drives(run: dict[str, Any]) -> dict[str, tuple[dict[str, Any], str]]:
    """By a drive's dotted key, the table that holds it and its key there."""
    found = {key: (run, key) for key in ("outside", "power", "pressure") if key in run}
    return found | {f"{face}.{key}": (run[face], key) for face in FACES for key in run.get(face, ())}


def _headings(run: Run, sensors: int) -> dict[str, list[str]]:
    """Of each of the run's `logs`. Two faces may read one column."""
    found = {"log": ["time [s]", *(f"sensor.{number} [K]" for number in range(1, sensors + 1))]}
    for logged in _logged(run).values():
        headings = found.setdefault(_log_key(logged), ["time [s]"])
        headings += [_heading(logged)] * (_heading(logged) not in headings)
    return found


def _heading(logged: Logged) -> str:
    return f"{logged.name} [{logged.offset.kind.si}]"


def logs(run: Run) -> dict[str, Columns]:
    """The run's own `log`, and any second logger's."""
    assert run.readings is not None
    found = {"log": {"time [s]": run.times}}
    found["log"] |= {f"sensor.{number} [K]": column for number, column in enumerate(run.readings.T, 1)}
    for logged in _logged(run).values():
        columns = found.setdefault(_log_key(logged), {"time [s]": logged.times})
        columns[_heading(logged)] = logged.readings
    return found


def to_priors(description: Description) -> Priors:
    """Those that a fit samples under, by the quantity's name."""
    families = {family: name for name, family in FAMILIES.items()}
    return {
        name: {"value": each.value, "sd": each.sd, "family": families[type(each.prior)], **each.prior._asdict()}
        for name, each in with_sampled_priors(description).scalars().items()
        if each.prior is not None
    }


def from_stored(
    document: dict[str, Any],
    stored_logs: Sequence[Mapping[str, Columns]],
    priors: Priors | None,
    left_out: Callable[[int], np.ndarray | None],
) -> Experiment:
    """`priors` is None for a result from before they were stored. `left_out` gives what a run's fit skipped."""
    document.setdefault("exact", True)  # a result that does not say was fitted without tolerances
    for run, columns in zip(document["run"], stored_logs, strict=True):
        own = {key: StoredLog(each) for key, each in columns.items()}
        run["log"] = own["log"]
        for drive in (table[key] for table, key in _stated_drives(run).values()):
            if isinstance(drive, dict) and "log" in drive:
                drive["log"] = own[drive["log"]]
    description = build(validate(document, StoredLog.source, limits=False), Path(), Faults(StoredLog.source))
    runs = tuple(_as_fitted(description, run, left_out(number)) for number, run in enumerate(description.runs, 1))
    description = replace(description, runs=runs)
    if priors is None:
        return holding(format_1.with_priors(description))

    def as_stored(quantity: Quantity) -> Quantity:
        if quantity.name not in priors:
            return replace(quantity, sd=0.0, prior=None, ordinary=False) if quantity.ordinary else quantity
        numbers = dict(priors[quantity.name])
        value, sd, family = (numbers.pop(key) for key in ("value", "sd", "family"))
        return replace(quantity, value=value, sd=sd, prior=FAMILIES[family](**numbers))

    return holding(description, map_quantities(as_stored, with_tolerances(description)))


def _as_fitted(description: Description, run: Run, left_out: np.ndarray | None) -> Run:
    """With the spikes that its fit found, whatever today's search finds."""
    usable = description.fitted_rows(replace(run, spikes=None))
    return run if left_out is None or left_out.shape != usable.shape else replace(run, spikes=left_out & usable)


def _logged(run: Run) -> dict[str, Logged]:
    return {name: drive.logged for name, drive in run.drives.items() if drive.logged}


def _log_key(logged: Logged) -> str:
    """`log` for the run's own. A second logger's follows its shift, which two columns of one file share."""
    return "log" if logged.shift is None else logged.shift.name.split(".", 2)[2].replace("shift", "second_log")
