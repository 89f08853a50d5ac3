"""The temperatures and the F value over time, as prediction.csv."""

import numpy as np

from jaxheat._jobs.predict.text import bands
from jaxheat._results.hold_text import percent
from jaxheat._results.predicted import Predicted, bounded_exp
from jaxheat._results.spreadsheet import as_csv
from jaxheat._runtime.display import DisplayUnits, for_console
from jaxheat._runtime.documents import Summary


def history_csv(summary: Summary, predicted: Predicted, units: DisplayUnits) -> str:
    time, temperature, _ = units
    over_time = summary["temperatures"]
    columns = {
        f"time [{time.symbol}]": time.show(predicted.times),
        "pressure [MPa]": np.array(over_time["pressure_MPa"]),
    }
    curves = {"outside": over_time["outside"]} if over_time["outside"] else {}
    for face, curve in over_time["outside_by_face"].items():
        if curve != over_time["outside"]:
            curves[f"{face} outside"] = curve
    curves |= {f"{name} {key}": band[key] for name, band in bands(summary).items() for key in ("mean", "q025", "q975")}
    columns |= {f"{name} [{temperature.symbol}]": temperature.show(np.array(curve)) for name, curve in curves.items()}
    if summary["f_value"]:
        f_values = time.show(np.where(predicted.times > 0, bounded_exp(predicted.running), 0.0))
        columns[f"F mean [{time.symbol}]"] = f_values.mean(axis=0)
    if predicted.bound:
        name = f"F at least with {percent(predicted.probability)} [{time.symbol}]"
        columns[name] = time.show(np.where(predicted.times > 0, predicted.bound.running, 0.0))
    rows = (
        [*(float(f"{value:.7g}") for value in row), summary["verdict"]] for row in zip(*columns.values(), strict=True)
    )
    return as_csv([[*map(for_console, columns), "verdict"], *rows])
