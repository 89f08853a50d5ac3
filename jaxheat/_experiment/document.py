"""A description written back as an experiment document, in SI units with every default spelled out.

Results store their experiment in this form, so there is one format to keep readable and one parser.
"""

from typing import Any

import numpy as np

from jaxheat._experiment.description import FORMAT, Description, Drive, Run
from jaxheat._experiment.quantity import Quantity


def to_document(description: Description) -> dict[str, Any]:
    """Plain data that JSON can hold. Each run's `log` is left to `log_columns`."""
    sample, conductivity, numerics = description.sample, description.conductivity, description.numerics
    properties = (sample.size, sample.density, sample.specific_heat, sample.expansion)
    assumed = conductivity.assumed and [
        [f"{pressure} Pa", f"{k} W/(m K)"] for pressure, k in zip(*conductivity.assumed, strict=True)
    ]
    return {
        "format": FORMAT,
        "sample": {"shape": sample.shape} | {each.name: _text(each) for each in properties if each},
        "surface": {"heat_transfer": _text(h) if (h := description.heat_transfer) else "perfect"},
        "conductivity": _present(
            prior=conductivity.prior,
            atmospheric=_text(conductivity.atmospheric),
            pieces=conductivity.pieces,
            at_temperature=f"{conductivity.at_temperature} K",
            assumed=assumed,
        ),
        "sensor": [
            {"name": sensor.name, "column": number}
            | {key: _text(getattr(sensor, key)) for key in ("position", "noise", "offset", "correlation")}
            for number, sensor in enumerate(description.sensors, 2)
        ],
        "run": [_run(run) for run in description.runs],
        "numerics": _present(
            method=numerics.method,
            steps=numerics.steps,
            **{"modes" if numerics.method == "modal" else "points": numerics.size},
        ),
    }


def log_columns(run: Run) -> dict[str, np.ndarray]:
    """The headings and arrays that serve as the `log` of a run in `to_document`."""
    assert run.readings is not None
    columns = {"time [s]": run.times}
    columns |= {f"sensor.{number} [K]": column for number, column in enumerate(run.readings.T, 1)}
    for drive in (run.outside, run.pressure):
        if drive.offset:
            values = np.full(len(run.times), np.nan)
            values[np.searchsorted(run.times, drive.times)] = drive.values
            columns[f"{_heading(drive.offset)} [{drive.offset.kind.si}]"] = values
    return columns


def _run(run: Run) -> dict[str, Any]:
    drives, number = {}, 1 + (0 if run.readings is None else run.readings.shape[1])
    for key, drive in (("outside", run.outside), ("pressure", run.pressure)):
        number += drive.offset is not None
        drives[key] = _drive(drive, number)
    return {"time": 1, "initial_temperature": _text(run.initial_temperature), **drives}


def _drive(drive: Drive, column: int) -> Any:
    if drive.offset:
        # Stating a default offset would make it this run's own, where it is shared.
        return _present(column=column, offset=None if drive.offset.defaulted else _text(drive.offset))
    if len(drive.entries) == 1 and not drive.entries[0].name.endswith(".1"):
        return _text(drive.entries[0])
    return [[f"{time} s", _text(entry)] for time, entry in zip(drive.times, drive.entries, strict=True)]


def _heading(offset: Quantity) -> str:
    """The column's name, which a shared offset carries between its first dot and its last."""
    return offset.name.removesuffix(".offset").split(".", 1)[1]


def _text(quantity: Quantity) -> str:
    if quantity.unknown:
        return "unknown"
    spread = f" ± {quantity.sd}" if quantity.sd else ""
    return f"{quantity.value}{spread} {quantity.kind.si}"


def _present(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
