"""k as CSV."""

from jaxheat._jobs.export.content import ExportContent
from jaxheat._results.spreadsheet import as_csv
from jaxheat._results.text import STAT


def table(content: ExportContent) -> str:
    heading = ["pressure [MPa]", *(f"{key} [W/(m K)]" for key in STAT), "at_temperature [K]", "group", "verdict"]
    rows = (
        [*map(stat.get, ("pressure_MPa", *STAT)), content.view.summary["at_temperature_K"], group.name, content.verdict]
        for group in content.groups
        for stat in group.table
    )
    return as_csv([heading, *rows])
