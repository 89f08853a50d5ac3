"""The temperatures and the F value over time, as prediction.csv."""

import numpy as np

from jaxheat._jobs.predict.text import bands
from jaxheat._results.hold_text import percent
from jaxheat._results.predicted import Predicted, bounded_exp
from jaxheat._results.spreadsheet import as_csv
from jaxheat._runtime.display import DisplayUnits, for_console
from jaxheat._runtime.documents import Summary


def history_csv(summary: Summary, found: Predicted, units: DisplayUnits) -> str:
    (time, temperature, _), over_time = units, summary["temperatures"]
    columns = {f"time [{time.symbol}]": time.show(found.times), "pressure [MPa]": np.array(over_time["pressure_MPa"])}
    outsides = {"": over_time["outside"]} if over_time["outside"] else {}
    outsides |= {
        f"{face} ": each for face, each in over_time["outside_by_face"].items() if each != over_time["outside"]
    }
    kelvins = {f"{face}outside": each for face, each in outsides.items()}
    kelvins |= {f"{name} {key}": band[key] for name, band in bands(summary).items() for key in ("mean", "q025", "q975")}
    columns |= {f"{name} [{temperature.symbol}]": temperature.show(np.array(each)) for name, each in kelvins.items()}
    if summary["f_value"]:
        f_values = time.show(np.where(found.times > 0, bounded_exp(found.running), 0.0))
        columns[f"F mean [{time.symbol}]"] = f_values.mean(axis=0)
    if found.bound:
        name = f"F at least with {percent(found.probability)} [{time.symbol}]"
        columns[name] = time.show(np.where(found.times > 0, found.bound.running, 0.0))
    rows = (
        [*(float(f"{each:.7g}") for each in row), summary["verdict"]] for row in zip(*columns.values(), strict=True)
    )
    return as_csv([[*map(for_console, columns), "verdict"], *rows])
