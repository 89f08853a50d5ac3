"""Logs that could pass for something else."""

import io

import pytest

from jaxheat import InputError
from jaxheat._core.units import TEMPERATURE
from jaxheat._data.columns import Columns
from jaxheat._experiment.inspection import inspect_log, start_experiment
from jaxheat._logs.read import read_log

TENS = [0, 10, 20, 30, 40, 50]
CORE = [20.5, 21.5, 22.5, 23.5, 24.5, 25.5]
WAITING = [0, 0, 0, 0, 1, 2]
HHMM = ["0957", "0958", "0959", "1000", "1001", "1002"]
HHMMSS = ["095930", "095940", "095950", "100000", "100010", "100020"]


@pytest.fixture
def log(tmp_path):
    def write(header, *columns, end="\n"):
        rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
        (tmp_path / "log.csv").write_text("\n".join([header, *rows]) + end, encoding="utf-8")
        return tmp_path / "log.csv"

    return write


def opened(path, time=None):
    return Columns(read_log(path), time, {}, {})


def celsius(columns, column="Core"):
    return (columns.readings(column, TEMPERATURE, str(column)) - 273.15).round(6).tolist()


@pytest.mark.parametrize(
    ("header", "first", "last", "step"),
    [
        ("Time,Core (C),Hold", TENS, [f"00:00:0{each}" for each in WAITING], 10),
        ("Time,Core (C),Process time (min)", TENS, WAITING, 10),
        ("Time,Core (C),Elapsed (min)", [1000 * each for each in TENS], range(6), 60),
        ("Time,Core (C),F0 (min)", TENS, [0.01, 0.04, 0.09, 0.16, 0.25, 0.36], 10),
        ("Step,Core (C),Time (s)", ["pre", "pre", 1, 1, 1, 1], TENS, 10),
        ("Time (s),Core (C),Step", TENS, ["pre", "pre", 1, 1, 1, 1], 10),
        ("Time (hhmm),Core (C),x", HHMM, WAITING, 60),
        ("Date,Core (C),Time", [20240305] * 6, HHMMSS, 10),
        ("Time,Core (C),x", [f"{t[:2]}.{t[2:4]}.{t[4:]}" for t in HHMMSS], WAITING, 10),
        ("日時,Core (C),x", [f"2024年3月5日 9時5分{t}秒" for t in TENS], WAITING, 10),
        ("Temps (mn),Core (C),x", range(6), WAITING, 60),
        ("TimeMs,Core (C),x", range(0, 6000, 1000), WAITING, 1),
        ("Y_Unit_Label,Deg C,Deg C\nDelta_X,2.5,2.5\nX_Value,Core,x", [""] * 6, CORE, 2.5),
    ],
)
def test_every_row_is_read_at_its_time(log, header, first, last, step):
    columns = opened(log(header, first, CORE, last))
    assert (columns.times.tolist(), celsius(columns)) == ([step * i for i in range(6)], CORE)


@pytest.mark.parametrize(
    ("header", "first", "last", "message"),
    [
        ("Scan,Core (C),F0 (min)", range(6), WAITING, "which column is the time"),
        ("Time,Core (C),x", HHMM, WAITING, "line 5: .*59 to 00"),
        ("Time,Core (C),x", [f"{t[:2]}.{t[2:]}" for t in HHMM], WAITING, "line 5: .*59 to 00"),
        ("Time (s),Core (C),Position", [0, 0, 5, 5, 10, 10], [101, 102] * 3, "channel per row"),
        ("Time (s),Core,Unit", TENS, ["°C"] * 4 + ["°F"] * 2, "line 6: .*°F beside it"),
        ("Time (s),Core (°C),Unit", TENS, ["°F"] * 6, "line 2: .*°F beside it"),
    ],
)
def test_a_doubtful_log_is_refused(log, header, first, last, message):
    with pytest.raises(InputError, match=message):
        celsius(opened(log(header, first, CORE, last)))


def test_a_schedule_that_skips_from_50_to_100_is_no_clock(log):
    times = [0, 10, 20, 30, 40, 50, 100]
    assert opened(log("Time (s),Core (C)", times, [*CORE, 30])).times.tolist() == times


def test_coarse_stamps_agree_with_a_plain_time_beside_them(log):
    times = range(0, 240, 20)
    path = log("Clock,Time,Core (C)", [f"10:0{t // 60}:00" for t in times], times, CORE * 2)
    assert opened(path).times.tolist() == list(times)


def test_year_day_and_packed_clock_without_a_header(log):
    path = log("", [101] * 3, [2024] * 3, [65, 66, 66], [2359, 0, 1], CORE[:3])
    assert opened(path).times.tolist() == [0, 60, 120]


def test_conflicting_units_of_an_unused_column_do_no_harm(log):
    assert celsius(opened(log("Time (s),Core (C),Air,Unit", TENS, CORE, CORE, ["°C", "°F"] * 3))) == CORE


@pytest.mark.parametrize(("name", "unit"), [("", "CEL"), ("Unit", "T1 KTemp C")])
def test_a_meters_unit_in_the_next_column(log, name, unit):
    assert celsius(opened(log(f"Time (s),Core,{name}", TENS, CORE, [unit] * 6))) == CORE


@pytest.mark.parametrize(("above", "warned"), [([20.11] * 12, True), ([20.11, 20.125] * 20, False)])
def test_a_last_row_with_fewer_decimals_is_kept(log, caplog, above, warned):
    path = log("Time (s),Core (C)", range(len(above) + 1), [*above, 20.1], end="")
    assert (celsius(opened(path))[-1], "is kept" in caplog.text) == (20.1, warned)


def test_a_column_after_another_time_is_warned_of(log, caplog):
    columns = opened(log("Time (s),Core (C),Time (s),Bath (C)", TENS, CORE, range(0, 180, 30), CORE), 1)
    celsius(columns)
    assert not caplog.text
    celsius(columns, "Bath")
    assert "another time in column 3" in caplog.text


def test_clean_csv_leaves_out_a_column_of_steps(log):
    out = io.StringIO()
    inspect_log(log("Time (s),Core (C),Step", TENS, CORE, ["pre", 1, 1, 1, 1, 1]), {}, out, as_csv=True)
    assert out.getvalue().startswith("time [s],Core [°C]\n0.0,20.5\n")


def test_init_makes_no_sensor_of_a_row_counter(log, tmp_path):
    text = start_experiment(tmp_path, log("Place,Time (s),Core", range(1, 7), TENS, CORE), {}).read_text("utf-8")
    assert 'column = "Core"' in text and "Place" not in text
