"""Synthetic logs in layouts that people have reported, and variations on each."""

import json
import zipfile

import numpy as np
import openpyxl
import pytest
from builders import DATA, build, plunge, with_log

from jaxheat import InputError
from jaxheat._experiment.experiment import describe
from jaxheat._logs import delimited, limits
from jaxheat._logs.overview import clean_columns
from jaxheat._logs.read import read_log
from jaxheat._logs.table import ReadOptions
from jaxheat._logs.timeline import read_timeline
from jaxheat._runtime.units import TIME, find_unit

LAYOUTS = json.loads((DATA / "layouts" / "expected.json").read_text("utf-8"))
SETTLED_BY = {"decimal-comma-splits-cell.csv": {"decimal": ","}}
CORE = [20.5, 24.25, 27.5, 30.25, 32.5, 34.25]
BATH = [80.1, 80.3, 79.9, 80.2, 80.0, 80.1]
MINUTES = [0, 60, 120, 180, 240, 300]


def columns_of(path, unit=None, **options):
    return dict(
        clean_columns(read_timeline(read_log(path, ReadOptions(**options)), None, unit and find_unit(unit, TIME)))
    )


def pairs(columns, heading):
    present = ~np.isnan(columns[heading])
    return np.c_[columns["time [s]"], columns[heading]][present].round(6).tolist()


def at(times, values):
    return [list(pair) for pair in zip(times, values, strict=True)]


@pytest.fixture
def log(tmp_path):
    def write(*lines):
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("name", sorted(LAYOUTS.keys() - {"packed-clock.csv"}))
def test_reported_layouts(name):
    expected, columns = LAYOUTS[name], columns_of(DATA / "layouts" / name, **SETTLED_BY.get(name, {}))
    (heading,) = [heading for heading in columns if pairs(columns, heading) == expected["readings"]]
    assert "unit" not in expected or heading.endswith(f"[{expected['unit']}]")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("packed-clock.csv", "line 2: .*time of day or a count"), ("decimal-comma-splits-cell.csv", "line 3: .*decimal")],
)
def test_ambiguous_layouts_are_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        columns_of(DATA / "layouts" / name)


def test_a_packed_clock_is_read_once_its_heading_says_so(log):
    text = (DATA / "layouts" / "packed-clock.csv").read_text("utf-8").replace("Time", "Time (hhmmss)")
    assert pairs(columns_of(log(text)), "Core [°C]") == LAYOUTS["packed-clock.csv"]["readings"]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("Time (s)", MINUTES),
        ("Time", [f"2025-03-14 09:0{i}:00" for i in range(6)]),
        ("Time", ["23:57:00", "23:58:00", "23:59:00", "00:00:00", "00:01:00", "00:02:00"]),
        ("Stamp", [20250314235700, 20250314235800, 20250314235900, 20250315000000, 20250315000100, 20250315000200]),
        ("Time", [202503140957, 202503140958, 202503140959, 202503141000, 202503141001, 202503141002]),
        ("Time", [f"20250314T09{57 + i}00" if i < 3 else f"20250314T100{i - 3}00" for i in range(6)]),
        ("Time", [(1_741_942_800 + t) * 10**9 for t in MINUTES]),
        ("Time", [(1_741_942_800 + t) * 10**6 for t in MINUTES]),
    ],
)
@pytest.mark.parametrize("order", [1, -1], ids=["oldest-first", "newest-first"])
def test_times_in_either_order(log, heading, times, order):
    rows = [f"{t},{value}" for t, value in zip(times, CORE, strict=True)]
    assert pairs(columns_of(log(f"{heading},Core (°C)", *rows[::order])), "Core [°C]") == at(MINUTES, CORE)


def test_a_countdown_is_not_reversed(log):
    with pytest.raises(InputError, match="line 3: time runs backwards"):
        columns_of(log("Time remaining (s),Core (°C)", *(f"{300 - t},{c}" for t, c in zip(MINUTES, CORE, strict=True))))


def long_rows(template, names=("core", "bath"), lag=0):
    return [
        template.format(t=t + lag * i, name=name, value=values[row])
        for row, t in enumerate(MINUTES)
        for i, (name, values) in enumerate(zip(names, (CORE, BATH), strict=True))
    ]


@pytest.mark.parametrize(
    ("lines", "heading"),
    [
        (["Time (s),Sensor,Value (°C)", *long_rows("{t},{name},{value}")], "core [°C]"),
        (["Time (s),Sensor,Value (°C)", *sorted(long_rows("{t},{name},{value}"), key=lambda r: "b" in r)], "core [°C]"),
        (["Time (s),Sensor,Value (°C)", *long_rows("{t},{name},{value}")[::-1]], "core [°C]"),
        (["Where;Time (s);Value;Unit", *long_rows("{name};{t};{value};°C", lag=2)], "core [°C]"),
        (["Time (s),Channel,Value (°C)", *long_rows("{t},{name},{value}", (101, 102))], "Channel 101 [°C]"),
        (["Time (s),Reading", *long_rows("{t},{name}: {value} °C")], "core [°C]"),
    ],
)
def test_a_channel_per_row(log, lines, heading):
    assert pairs(columns_of(log(*lines)), heading) == at(MINUTES, CORE)


def test_channels_with_their_own_stamps_drive_and_measure_one_run(log, caplog):
    path = log("Time (s),Sensor,Value (°C)", *long_rows("{t},{name},{value}", ("centre", "bath"), lag=2))
    run = describe(build(plunge(with_log(str(path)) | {"run.0.outside": {"column": "bath"}}))).runs[0]
    read = ~np.isnan(run.readings[:, 0])
    assert at(run.times[read], (run.readings[read, 0] - 273.15).round(6)) == at(MINUTES, CORE)
    assert [each.message for each in caplog.records if "channel per row" not in each.message] == []


def test_steps_of_a_process_are_no_channels(log):
    steps = ["heat"] * 3 + ["hold"] * 3
    rows = map("{},{},{}".format, MINUTES, steps, CORE)
    assert pairs(columns_of(log("Time (s),Phase,Core (°C)", *rows)), "Core [°C]") == at(MINUTES, CORE)


def test_numbers_that_cycle_within_each_stamp_are_refused(log):
    with pytest.raises(InputError, match="channel per row"):
        columns_of(log("Time (s),Position,Value (°C)", *long_rows("{t},{name},{value}", (1, 2))))


@pytest.mark.parametrize(
    "fault", ["-127", "-127.00", "85", "-196.6", "1372", "n.v.", "Fühlerbruch", "sin dato", "E-04"]
)
def test_a_fault_is_no_reading(log, fault):
    rows = [f"{t},{fault if t == 120 else value}" for t, value in zip(MINUTES, CORE, strict=True)]
    assert pairs(columns_of(log("Time (s),Core (°C)", *rows)), "Core [°C]") == [
        pair for pair in at(MINUTES, CORE) if pair[0] != 120
    ]


@pytest.mark.parametrize("values", [[82, 83.5, 84.5, 85, 85.5, 86], [-40, -75, -104, -127, -145, -160]])
def test_a_probe_may_pass_through_a_fault_value(log, values):
    rows = map("{},{}".format, MINUTES, values)
    assert pairs(columns_of(log("Time (s),Core (°C)", *rows)), "Core [°C]") == at(MINUTES, values)


@pytest.mark.parametrize(
    ("header", "row", "heading"),
    [
        ("Time (s),Unit,Value", "{},°F,{}", "Value [°F]"),
        ("Time (s),Value,Unit", "{},{},degC", "Value [°C]"),
        ("Time (s),Reading", "{},TEMP{}", "TEMP"),
        ("Time (s),Reading", "{},T={}°C", "T [°C]"),
        ("Range = 0 to 200\nInterval = 60 s\nTime (s),Core (°C)", "{},{}", "Core [°C]"),
    ],
)
def test_units_and_labels_in_the_rows(log, header, row, heading):
    assert pairs(columns_of(log(header, *map(row.format, MINUTES, CORE))), heading) == at(MINUTES, CORE)


def test_a_label_that_may_end_in_the_probes_number_is_refused(log):
    table = read_log(log("Time (s),Reading", *map("{},T1{}".format, MINUTES, CORE)))
    with pytest.raises(InputError, match=r'line 2: "T120\.5"'):
        table.numbers(1)


@pytest.mark.parametrize("step", [120, 300])
def test_day_fractions_are_not_read_as_seconds(log, step):
    path = log("Time,Core (°C)", *(f"{0.375 + step * i / 86400:.9f},{value}" for i, value in enumerate(CORE)))
    with pytest.raises(InputError, match="days or in seconds"):
        columns_of(path)
    np.testing.assert_allclose(columns_of(path, "day")["time [s]"], step * np.arange(6), atol=1e-3)


def test_an_excel_clock_passes_one_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Core (°C)"])
    for seconds, value in zip(MINUTES, CORE, strict=True):
        book.active.append([(86_280 + seconds) / 86_400, value])
        book.active.cell(book.active.max_row, 1).number_format = "hh:mm:ss"
    book.save(tmp_path / "log.xlsx")
    assert pairs(columns_of(tmp_path / "log.xlsx"), "Core [°C]") == at(MINUTES, CORE)


def test_repeated_cells_of_an_opendocument_sheet_are_counted_before_they_are_unpacked(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="900"/>'
    row = f'<table:table-row table:number-rows-repeated="900000">{cell}</table:table-row></table:table>'
    with zipfile.ZipFile(DATA / "layouts" / "opendocument.ods") as old, zipfile.ZipFile(tmp_path / "log", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</table:table>", row.encode()))
    with pytest.raises(InputError, match="the limit"):
        read_log(tmp_path / "log")


def test_too_many_cells_are_refused_before_any_is_made(log, monkeypatch):
    path = log("t (s),a,b,c", *(f"{i},1.5,2.5,3.5" for i in range(10_000)))
    monkeypatch.setattr(limits, "CELLS", 20_000)
    monkeypatch.delattr(delimited, "gather")
    with pytest.raises(InputError, match="the limit"):
        read_log(path)
