"""Exports as loggers and people save them, through `jaxheat inspect`."""

import csv
import io
import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from builders import DATA, PUBLIC, needs_public_data
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxheat import InputError
from jaxheat._cli import main
from jaxheat._experiment.inspection import inspect_log
from jaxheat._logs import limits
from jaxheat._logs.overview import clean_columns
from jaxheat._logs.read import read_log
from jaxheat._logs.table import ReadOptions
from jaxheat._logs.timeline import read_timeline
from jaxheat._runtime.files import LARGEST_FILE

TYPED = json.loads((DATA / "typed" / "expected.json").read_text("utf-8"))


def inspect_as_csv(path, capsys):
    assert main(["inspect", str(path), "--csv"]) == 0
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    return header, rows


@pytest.mark.parametrize("name", TYPED)
def test_typed_files(name, capsys):
    expected, path = TYPED[name], DATA / "typed" / name
    if "refused_naming_line" in expected:
        assert main(["inspect", str(path), "--csv"]) == 2
        assert f"line {expected['refused_naming_line']}:" in capsys.readouterr().err
        return
    header, rows = inspect_as_csv(path, capsys)
    assert header[-1].endswith(f"[{expected.get('unit', 'K' if 'mark' in name else '°C')}]")
    assert [[float(row[0]), float(row[-1])] for row in rows if row[-1]] == expected["readings"]


@needs_public_data
def test_real_exports(capsys):
    for name, expected in json.loads((PUBLIC / "loggers" / "expected.json").read_text("utf-8")).items():
        table = read_log(PUBLIC / "loggers" / name)
        header, rows = inspect_as_csv(PUBLIC / "loggers" / name, capsys)
        unit = f" [{expected['unit']}]" if expected["unit"] else ""
        column = header.index(table.columns[table.find(expected["column"])].name + unit)
        readings = [[float(row[0]), float(row[column])] for row in rows if row[column]]
        assert len(readings) == expected["rows_with_value"], name
        np.testing.assert_allclose(
            [readings[0], readings[-1]], [expected["first"], expected["last"]], atol=1e-3, err_msg=name
        )


def read_with_timeline(content, tmp_path, **options):
    (tmp_path / "log").write_text(content, encoding="utf-8")
    table = read_log(tmp_path / "log", ReadOptions(**options))
    return table, read_timeline(table)


def test_coarse_stamps_are_spread_at_the_loggers_pace(tmp_path):
    rows = "".join(f"10:{second // 60:02}:00,{second}\n" for second in range(30, 200, 10))
    table, timeline = read_with_timeline("time,x\n" + rows, tmp_path)
    np.testing.assert_allclose(timeline.start + timeline.times, 36_000 + table.numbers(1))


@pytest.mark.parametrize(("order", "days"), [("dmy", 1), ("mdy", 31)])
def test_date_order_settles_a_date(tmp_path, order, days):
    _, timeline = read_with_timeline("time,x\n01/02/2024 10:00,1\n02/02/2024 10:00,2\n", tmp_path, date_order=order)
    assert timeline.times[1] == days * 86400


@pytest.mark.parametrize(("mark", "value"), [(".", 1234), (",", 1.234)])
def test_decimal_settles_a_number(tmp_path, mark, value):
    content = 'time [s],P [bar]\n0,"1,234"\n1,"1,235"\n'
    with pytest.raises(InputError, match=r"line 2: .*`decimal`"):
        read_with_timeline(content, tmp_path)[0].numbers(1)
    assert read_with_timeline(content, tmp_path, decimal=mark)[0].numbers(1)[0] == value


def test_a_cut_off_line_is_left_out_with_a_warning(tmp_path, caplog):
    whole = "time [s],x\n" + "".join(f"{i},{20.15 + i:.2f}\n" for i in range(36))
    for end in range(len(whole) - 7, len(whole)):
        assert set(read_with_timeline(whole[:end], tmp_path)[0].numbers(1)[35:].round(2).astype(str)) <= {
            "55.15",
            "nan",
        }
    assert "line 37 was left out" in caplog.text


def test_numbers_without_a_time_are_warned_of_only_among_the_readings(tmp_path, caplog):
    read_with_timeline("time [s],x\n0,1\n1,2\n2,3\n3,4\nlost,5\n5,6\nMean,3\n", tmp_path)
    assert caplog.text.endswith("line 6 was left out (numbers without a time).\n")


STAMPS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y/%m/%d{0}%H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%y{0}%H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%Y %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%SZ",
    "%H:%M:%S",
    "",
]


@given(
    start=st.datetimes(datetime(2001, 1, 1), datetime(2040, 1, 1)),
    rows=st.lists(st.tuples(st.integers(1, 3000), st.integers(-2000, 12000), st.booleans()), min_size=3, max_size=8),
    stamp=st.sampled_from(STAMPS),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    preamble=st.lists(st.sampled_from(["Trial 3", "Rate{0}1", "Start{0}2024-01-01 10:00", "By{0}me", ""]), max_size=4),
    trailer=st.sampled_from(["", "End", "Mean{0}20{0}21"]),
    word=st.sampled_from(["", "NAN", "BURNOUT", "-9999", "+++"]),
    quote=st.sampled_from(["", '"']),
    unit_row=st.booleans(),
)
def test_any_dialect_reads_back_the_same(
    tmp_path_factory, start, rows, stamp, marks, encoding, ending, preamble, trailer, word, quote, unit_row
):
    delimiter, decimal = marks
    seconds = np.cumsum([step for step, _, _ in rows])
    names, units = (["Date", "Time"], ["", ""]) if "{" in stamp else (["Time"], ["" if stamp else "s"])
    names, units = [*names, "Core", "Bath"], [*units, "°C", "°F"]
    table = [names, units] if unit_row else [[f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True)]]
    for second, (_, value, lost) in zip(seconds.tolist(), rows, strict=True):
        time = (start + timedelta(seconds=second)).strftime(stamp).split("{0}") if stamp else [str(second)]
        number = f"{value / 100:.2f}".replace(".", decimal)
        table.append([*time, word if lost else number, number])
    lines = [*preamble, *(delimiter.join(quote + cell + quote for cell in row) for row in table), trailer, ""]
    path = tmp_path_factory.getbasetemp() / "dialect"
    path.write_bytes(ending.join(lines).format(delimiter).encode(encoding))
    read = read_log(path)
    columns = dict(clean_columns(read_timeline(read)))
    np.testing.assert_allclose(columns["time [s]"], seconds - seconds[0], atol=1e-6)
    np.testing.assert_array_equal(columns["Bath [°F]"], [value / 100 for _, value, _ in rows])
    np.testing.assert_array_equal(columns["Core [°C]"], [np.nan if lost else value / 100 for _, value, lost in rows])


PIECES = [*'0123,,;\t\n\n\n"#:.- ', "10:00:01", "1/2/24 ", "time", "ms", "°C", "NAN", "1e999", "PM", "x=", "\x1b", "٣"]


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), min_size=8, max_size=60).map("".join).map(str.encode))
def test_inspect_gives_a_table_or_a_clean_refusal(tmp_path_factory, content):
    path, out = tmp_path_factory.getbasetemp() / "anything", io.StringIO()
    path.write_bytes(content)
    for as_csv in (False, True):
        try:
            inspect_log(path, {}, out, as_csv=as_csv)
        except InputError as error:
            assert "anything" in str(error) and "\x1b" not in str(error)
    assert "\x1b" not in out.getvalue()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet"])
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "first", [datetime(2024, 1, 1, 23, 59, 30), timedelta(hours=23, minutes=59, seconds=30)], ids=["dated", "elapsed"]
)
def test_a_workbooks_log_is_found_among_its_sheets(tmp_path, first):
    rows = [[None, first + timedelta(seconds=30 * i), value] for i, value in enumerate([999, 1.234, None])]
    table = read_log(workbook(tmp_path / "log.csv", Run=[[], [None, "Time", "P (bar)"], *rows]))
    assert (read_timeline(table).times.tolist(), table.lines.tolist()) == ([0, 30, 60], [3, 4, 5])
    np.testing.assert_array_equal(table.numbers(table.find(3)), [999, 1.234, np.nan])


def test_sheet_settles_a_workbook(tmp_path, capsys):
    path = workbook(tmp_path / "log.xlsx", **{name: [["t (s)", name], [0, 1], [1, 2]] for name in "AB"})
    assert main(["inspect", str(path)]) == 2
    assert "--sheet" in capsys.readouterr().err
    assert [read_log(path, ReadOptions(sheet)).columns[1].name for sheet in ("a", 3)] == ["A", "B"]


def test_one_far_cell_is_refused_before_the_sheet_is_unpacked(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="30,000,000 cells"):
        read_log(tmp_path / "log.xlsx")


@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS", "UNPACKED_BYTES"])
def test_limits(tmp_path, monkeypatch, limit):
    path = workbook(tmp_path / "log.xlsx", Run=[["t (s)", "x"], [0, 1], [1, 2]])
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="the limit"):
        read_log(path)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "log").open("wb") as file:
        file.truncate(LARGEST_FILE + 1)
    with pytest.raises(InputError, match="limit of 300 MB"):
        read_log(tmp_path / "log")


def test_inspect_accounts_for_every_line_without_jax(tmp_path, run_python):
    (tmp_path / "log").write_text("Trial\ntime [s],=1+1 [K]\n0,300\npaused\n1,NAN\n")
    run_python(f"""
        import contextlib, io, sys
        from jaxheat._cli import main
        with contextlib.redirect_stdout(io.StringIO()) as out:
            for flags in ([], ["--csv"]):
                assert main(["inspect", {str(tmp_path / "log")!r}, *flags]) == 0
        for part in ("line 1: above", "line 4: not a row", "1 missing", "time [s],'=1+1 [K]\\n0.0,300.0\\n1.0,\\n"):
            assert part in out.getvalue(), part
        assert not {{"jax", "pandas"}} & sys.modules.keys()
    """)
