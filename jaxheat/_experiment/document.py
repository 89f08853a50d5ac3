"""A description written back as an experiment document, in SI units with every default spelled out.

Results store their experiment in this form, so there is one format to keep readable and one parser.
"""

from typing import Any

import numpy as np

from jaxheat._core.quantity import Quantity
from jaxheat._description.description import FORMAT, Description, Run, Sensor
from jaxheat._description.drive import Drive
from jaxheat._description.geometry import Place
from jaxheat._description.sample import Property, Sample

Log = dict[str, np.ndarray]


def to_document(description: Description) -> dict[str, Any]:
    """Plain data that JSON can hold. Each `log` is the key of its arrays in `logs`."""
    sample, conductivity, numerics = description.sample, description.conductivity, description.numerics
    assumed = conductivity.assumed and [
        [f"{pressure} Pa", f"{k} W/(m K)"] for pressure, k in zip(*conductivity.assumed, strict=True)
    ]
    runs = description.runs
    return {
        "format": FORMAT,
        "sample": {"shape": sample.shape}
        | {key: text for run in runs for key, text in _sizes(sample, run, own=False).items()}
        | material_keys(sample),
        **({"wall": {key: _text(each) for key, each in wall.stated.items()}} if (wall := description.wall) else {}),
        "surface": {"heat_transfer": _text(h) if (h := _shared_surface(description)) else "perfect"},
        "conductivity": _present(
            prior=conductivity.prior,
            atmospheric=_text(conductivity.atmospheric),
            pieces=conductivity.pieces,
            at_temperature=f"{conductivity.at_temperature} K",
            temperature_slope=conductivity.slope and _text(conductivity.slope.gamma),
            assumed=assumed,
        ),
        "sensor": [_sensor(sensor, number) for number, sensor in enumerate(description.sensors, 2)],
        "run": [_run(description, run) for run in runs],
        "numerics": _present(
            method=numerics.method,
            steps=numerics.steps,
            **{"modes" if numerics.method == "modal" else "points": numerics.size},
        ),
    }


def material_keys(sample: Sample) -> dict[str, Any]:
    """The keys of `[sample]` that are not its shape or size."""
    keys = _present(material=sample.material, shrinks=sample.shrinks)
    keys |= {each.name: _property(each) for each in sample.properties}
    if sample.composition:
        del keys["density"], keys["specific_heat"]
        keys["composition"] = {name: f"{share} ± {sd} %" for name, (share, sd) in sample.composition.items()}
    return keys


def logs(run: Run) -> dict[str, Log]:
    """The headings and arrays of the run's own `log`, and of any second logger's."""
    assert run.readings is not None
    found = {"log": {"time [s]": run.times}}
    found["log"] |= {f"sensor.{number} [K]": column for number, column in enumerate(run.readings.T, 1)}
    for drive in run.drives.values():
        if logged := drive.logged:
            columns = found.setdefault(_log_key(drive), {"time [s]": logged.times})
            columns[f"{logged.name} [{logged.offset.kind.si}]"] = logged.readings
    return found


def with_logs(document: dict[str, Any], stored: list[dict[str, Log]]) -> dict[str, Any]:
    """The document with each run's `logs` put back."""
    for run, arrays in zip(document["run"], stored, strict=True):
        run["log"] = arrays["log"]
        for drive in (run["outside"], run["pressure"]):
            if isinstance(drive, dict) and "log" in drive:
                drive["log"] = arrays[drive["log"]]
    return document


def _log_key(drive: Drive) -> str:
    """`log` for the run's own. A second logger's follows its shift, which two columns of one file share."""
    assert drive.logged is not None
    shift = drive.logged.shift
    return "log" if shift is None else shift.name.split(".", 2)[2].replace("shift", "second_log")


def _sensor(sensor: Sensor, column: int) -> dict[str, Any]:
    stated = {key: getattr(sensor, key) for key in ("noise", "offset", "correlation", "lag")}
    keys = {"name": sensor.name, "column": column}
    if len(sensor.place) < 3:
        stated = dict(zip(("position", "height"), sensor.place, strict=False)) | stated
    elif all(sensor.place):
        keys["position"] = _place(tuple(filter(None, sensor.place)))
    return keys | {key: _text(each) for key, each in stated.items() if each}


def _place(place: Place) -> str | list[str]:
    return [_text(each) for each in place] if len(place) > 1 else _text(place[0])


def _sizes(sample: Sample, run: Run, own: bool) -> dict[str, Any]:
    """Those that the run states itself, or those that it shares."""
    texts = {axis.size: _text(size) for axis, size in zip(sample.axes, run.sizes, strict=True) if _is_own(size) == own}
    return {"size": list(texts.values())} if texts and sample.shape == "brick" else texts


def _shared_surface(description: Description) -> Quantity | None:
    return next((h for run in description.runs if (h := run.heat_transfer) and not _is_own(h)), None)


def _run(description: Description, run: Run) -> dict[str, Any]:
    names = {column: description.sensors[column].name for column in run.positions}
    surface = _text(run.heat_transfer) if run.heat_transfer else "perfect"
    own_places = {column: tuple(filter(_is_own, place)) for column, place in run.positions.items()}
    widths = {"log": 1 + len(description.sensors)}
    return _present(
        time=1,
        # Stating an unknown start would say that it is uniform.
        initial_temperature=None if run.initial_profile else _text(run.initial_temperature),
        **{key: _drive(drive, widths) for key, drive in run.drives.items()},
        ignore_before=f"{run.ignore_before} s" if run.ignore_before else None,
        sensors=list(names.values()) if len(names) < len(description.sensors) else None,
        positions={names[column]: _place(each) for column, each in own_places.items() if each} or None,
        heat_transfer=None if run.heat_transfer == _shared_surface(description) else surface,
        **_sizes(description.sample, run, own=True),
    )


def _drive(drive: Drive, widths: dict[str, int]) -> Any:
    """`widths` counts the columns that each log has so far."""
    if logged := drive.logged:
        key = _log_key(drive)
        widths[key] = widths.get(key, 1) + 1
        return _present(
            column=widths[key],
            # Stating a default offset would make it this run's own, where it is shared.
            offset=None if logged.offset.defaulted else _text(logged.offset),
            lag=logged.lag and _text(logged.lag),
            **({"log": key, "time": 1, "shift": _text(logged.shift)} if logged.shift else {}),
        )
    if len(drive.entries) == 1 and not drive.entries[0].name.endswith(".1"):
        return _text(drive.entries[0])
    return [[f"{time} s", _text(entry)] for time, entry in zip(drive.times, drive.entries, strict=True)]


def _property(table: Property) -> Any:
    rows = [[f"{pressure} Pa", _text(each)] for pressure, each in zip(table.pressures, table.entries, strict=True)]
    return rows if len(rows) > 1 else rows[0][1]


def _is_own(quantity: Quantity) -> bool:
    return quantity.name.startswith("run.")


def _text(quantity: Quantity) -> str:
    if quantity.unknown:
        return "unknown"
    spread = f" ± {quantity.sd}" if quantity.sd else ""
    return f"{quantity.value}{spread} {quantity.kind.si}"


def _present(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
