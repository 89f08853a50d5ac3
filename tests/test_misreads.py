"""Logs that could pass for something else."""

import io
import json

import numpy as np
import pytest
from builders import DATA, build, ordinary, plunge, stored_and_read_back, with_log

from jaxheat import InputError
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.inspection import init_experiment, inspect_log
from jaxheat._experiment.readings import frozen
from jaxheat._experiment.readings.columns import Columns
from jaxheat._logs.headings import split_heading
from jaxheat._logs.overview import clean_columns
from jaxheat._logs.read import read_log
from jaxheat._logs.table import ReadOptions
from jaxheat._logs.timeline import read_timeline
from jaxheat._runtime.units import TEMPERATURE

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
    text = init_experiment(tmp_path, log("Place,Time (s),Core", range(1, 7), TENS, CORE), {}).read_text("utf-8")
    assert 'column = "Core"' in text and "Place" not in text


MISREADS = json.loads((DATA / "misreads" / "expected.json").read_text("utf-8"))
CLOCK_CHANGES = {"clock-set-mid-log.csv": "line 5: .*clock is set", "summer-time-starts.csv": "line 10: .*summer time"}
SHIFTED = ("probe-added-columns-shift.csv", "probe-removed-columns-shift.csv")
RISING = [round(72 - 50 * 0.9**row, 1) for row in range(24)]


def clean(path, **options):
    return dict(clean_columns(read_timeline(read_log(path, ReadOptions(**options)))))


def assert_reads(name, **options):
    expected, columns = MISREADS[name], clean(DATA / "misreads" / name, **options)
    times = columns.pop("time [s]")
    heading, values = next(each for each in columns.items() if each[0].split(" [")[0] != "column 1")
    assert np.c_[times, values][~np.isnan(values)].round(6).tolist() == expected["readings"]
    assert heading.startswith(expected.get("column", "")) and (expected.get("unit") or "") in heading


@pytest.mark.parametrize("name", sorted(MISREADS.keys() - CLOCK_CHANGES.keys() - set(SHIFTED)))
def test_retyped_exports(name):
    assert_reads(name)


@pytest.mark.parametrize(("name", "cause"), CLOCK_CHANGES.items())
def test_a_change_of_clock_is_refused_until_a_key_settles_it(name, cause):
    with pytest.raises(InputError, match=f"{cause}.*time_jumps"):
        clean(DATA / "misreads" / name)
    assert_reads(name, time_jumps="clock")
    assert np.diff(clean(DATA / "misreads" / name, time_jumps="pause")["time [s]"]).max() > 3600


def stamps(*starts, step=60, each=12):
    return [f"{np.datetime64(start) + np.timedelta64(step * n, 's')}" for start in starts for n in range(each)]


@pytest.mark.parametrize(
    "times",
    [
        stamps("2025-10-26T02:48:00", "2025-10-26T02:00:00"),
        stamps("2025-06-17T09:00:00", "2025-06-17T09:31:10"),
        stamps("2000-01-01T00:00:00", "2025-06-17T09:31:10"),
        [each[11:] for each in stamps("2025-03-09T01:48:00", "2025-03-09T03:00:00")],
        [*range(0, 720, 60), *range(1750151550, 1750152270, 60)],
    ],
)
def test_other_changes_of_clock(log, times):
    path = log("Time,Core (C)", times, RISING)
    with pytest.raises(InputError, match=r"line 14: .*time_jumps"):
        clean(path)
    assert clean(path, time_jumps="clock")["time [s]"].tolist() == list(range(0, 1440, 60))


def test_a_pause_that_the_readings_show_is_kept(log):
    rows = [*range(6), *range(16, 24)]
    path = log("Time (s),Core (C),Scan", [60 * row for row in rows], [RISING[row] for row in rows], range(14))
    assert clean(path)["time [s]"].tolist() == [60 * row for row in rows]


@pytest.mark.parametrize(("summer", "winter"), [("EDT", "EST"), ("BST", "GMT"), ("MESZ", "MEZ")])
def test_the_end_of_summer_time_by_the_zones_names(log, summer, winter):
    times = stamps("2025-10-26T01:48:00", "2025-10-26T01:00:00")
    named = [f"{time.replace('T', ' ')} {winter if row > 11 else summer}" for row, time in enumerate(times)]
    assert clean(log("Time,Core (C)", named, RISING))["time [s]"].tolist() == list(range(0, 1440, 60))


@pytest.mark.parametrize("name", SHIFTED)
@pytest.mark.parametrize("padded", [False, True])
def test_readings_that_change_columns_are_refused(tmp_path, name, padded):
    rows = [line.split(",") for line in (DATA / "misreads" / name).read_text("utf-8").splitlines()]
    width = max(map(len, rows)) * padded
    (tmp_path / name).write_text("".join(",".join(row + [""] * (width - len(row))) + "\n" for row in rows), "utf-8")
    with pytest.raises(InputError, match=r"line 16: .*probe is added or removed"):
        clean(tmp_path / name)


@pytest.mark.parametrize("ending", ["", ","])
def test_a_last_probe_may_end_early(log, ending):
    cells = [f"{core},{90 + row % 2 / 10}" if row < 14 else f"{core}{ending}" for row, core in enumerate(RISING)]
    assert clean(log("Time (s),Core (C),Bath (C)", range(24), cells))["Core [°C]"].tolist() == RISING


@pytest.mark.parametrize(
    ("step", "spell"),
    [
        (0.537, lambda t: f"09:12:{int(t):02}:{round(t % 1 * 1000)}"),
        (1.01, lambda t: f"{1750151550 + int(t)}.{round(t % 1 * 1000)}"),
        (0.25, lambda t: f"09:12:{t:06.3f}".rstrip("0").rstrip(".")),
        (1.125, lambda t: f"09:12:{t:06.3f}".rstrip("0").rstrip(".")),
        (1.125, lambda t: f"{t:g}"),
    ],
)
def test_milliseconds_without_leading_zeros_are_told_from_trimmed_decimals(log, step, spell):
    times = (step * np.arange(24)).round(3)
    assert clean(log("Time (s),Core (C)", map(spell, times), RISING))["time [s]"] == pytest.approx(times, abs=1e-6)


@pytest.mark.parametrize(
    ("heading", "found"),
    [
        ("Time/min ±1 s", ("Time", "min")),
        ("Time (+/- 0.01 s)", ("Time", "s")),
        ("Core (°F) (±0,5)", ("Core", "°F")),
        ("Core [°C, ± 0.5 K]", ("Core", "°C")),
        ("Core (±0.5 K)", ("Core", "")),
        ("t_µs", ("t", "µs")),
    ],
)
def test_a_tolerance_in_a_heading(heading, found):
    assert split_heading(heading) == found


def test_a_recorders_unlike_minima_and_maxima_are_kept_apart(log):
    header = "Ch,1,1,2\nTag,Core,Core,\nUnit,°C,°C,°F\nKind,Min,Max,Inst"
    columns = clean(log(header, stamps("2025-01-20T10:00:00", each=6), CORE, np.add(CORE, 1), CORE))
    assert list(columns) == ["time [s]", "Core Min [°C]", "Core Max [°C]", "2 [°F]"]


def test_a_stated_encoding(tmp_path):
    (path := tmp_path / "log.csv").write_bytes("Čas (s);Střed (°C)\n0;20,5\n10;21,5\n".encode("cp1250"))
    inspect_log(path, {"encoding": "cp1250"}, out := io.StringIO(), as_csv=True)
    assert out.getvalue().startswith("time [s],Střed [°C]\n")
    run = {"sensor.0.column": "Střed", **with_log(str(path))}
    assert describe(build(plunge(run | {"run.0.encoding": "cp1250"}))).runs[0].readings[1, 0] == 294.65
    for name, cause in (("utf-8", "is not in utf-8"), ("hex", "not a known encoding")):
        with pytest.raises(InputError, match=cause):
            build(plunge(run | {"run.0.encoding": name}))


def test_a_scaled_column_and_a_mean_of_columns():
    columns = {"t [s]": TENS, "centre [°C]": CORE, "In": [600] * 6, "Out": [620, 620, np.nan, 620, 620, 620]}
    changes = {"run.0.outside": {"column": ["In", "Out"], "scale": "0.1 °C"}}
    changes |= {"run.0.side": {"flux": {"column": "Gauge (mV)", "scale": "80 W/m2 ± 5 %"}}}
    description = describe(build(ordinary(with_log(columns | {"Gauge (mV)": [2.0] * 6}) | changes)))
    for run in (description.runs[0], stored_and_read_back(description).runs[0]):
        assert run.drives["outside"].at(np.array(TENS)) == pytest.approx(334.15)
        assert (run.drives["side.flux"].at(20), run.drives["side.flux"].error.sd) == pytest.approx((160, 0.05))


def test_a_masked_array_hides_its_masked_readings():
    masked = np.ma.masked_greater(np.c_[TENS, [20, 21, 555, 23, 24, 25]], 100)
    changes = {"sensor.0.column": 2, "run.0.units": {"time": "s", "temperature": "°C"}}
    readings = describe(build(plunge(with_log(masked) | changes))).runs[0].readings[:, 0]
    assert np.isnan(readings).tolist() == [False, False, True, False, False, False]


@pytest.mark.parametrize("step", [1, 10, 300])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_unix_times_that_went_through_float32_are_refused(step, kind):
    times = 1750151550.0 + step * np.arange(24)
    assert describe(build(plunge(with_log({"time [s]": times, "centre [°C]": RISING})))).runs[0].times[1] == step
    with pytest.raises(InputError, match="float32"):
        build(plunge(with_log({"time [s]": times.astype(np.float32).astype(kind), "centre [°C]": RISING})))


def needle(heading, changes):
    columns = {"time [s]": TENS, heading: [0.0, 0.8, 1.2, 1.5, 1.7, 1.8]}
    heater = {"radius": "0.6 mm", "density": "7000 kg/m3", "specific_heat": "480 J/(kg K)"}
    keys = {"heater": heater, "sensor.0.column": 2, "sensor.0.position": "heater", "run.0.power": "8 W/m"}
    return describe(build(plunge(with_log(columns) | keys | {"run.0.outside": "290 K"} | changes))).runs[0]


@pytest.mark.parametrize(
    ("heading", "changes", "last"),
    [
        ("ΔT (K)", {}, 291.8),
        ("Temperature rise (°F)", {"run.0.initial_temperature": None}, 291.0),
        ("T (°C)", {"sensor.0.rise": True}, 291.8),
        ("T (°C)", {"run.0.initial_temperature": "0 °C"}, 274.95),
        ("dT (°C)", {"sensor.0.rise": False}, 274.95),
    ],
)
def test_a_needles_rises_are_added_to_its_start(heading, changes, last):
    assert needle(heading, changes).readings[-1, 0] == pytest.approx(last)


def test_rises_that_may_be_temperatures_are_refused():
    with pytest.raises(InputError, match=r"starts at zero.*rise = true"):
        needle("T (°C)", {})
    with pytest.raises(InputError, match=r"rise since the start.*initial_temperature"):
        needle("dT (°C)", {"run.0.initial_temperature": None, "run.0.outside": "unknown"})


def left_out(times, readings):
    return describe(build(plunge(with_log({"t [s]": times, "centre [K]": readings})))).runs[0].spikes[:, 0]


def heating(rows, duration, noise, digit, seed=0):
    times = np.linspace(0, duration, rows)
    curve = 350 - 60 * np.minimum(1, 1.6 * np.exp(-times / 500) - 0.6 * np.exp(-times / 187.5))
    return times, digit * np.round((curve + noise * np.random.default_rng(seed).standard_normal(rows)) / digit)


@pytest.mark.parametrize(("rows", "noise", "digit"), [(60, 0.05, 0.01), (300, 0, 0.1), (1500, 0.1, 0.1), (600, 0.2, 1)])
@pytest.mark.parametrize("share", [0.25, 1])
def test_a_frozen_probe_is_left_out(rows, noise, digit, share):
    times, readings = heating(rows, 1200, noise, digit)
    first, end = rows // 3, min(rows // 3 + int(share * rows), rows)
    readings[first:end] = readings[first]
    found = left_out(times, readings)
    assert found[first + 1 : end].all() and found.sum() < end - first + rows // 50


@pytest.mark.parametrize(
    ("rows", "noise", "digit"), [(100, 0, 0.1), (5000, 0.015, 0.1), (5000, 0, 0.5), (900, 0.1, 0.25)]
)
@pytest.mark.parametrize("held", [1, 5])
def test_a_coarse_or_slow_logger_is_not_frozen(rows, noise, digit, held):
    for seed in range(5):
        times, readings = heating(rows, 6000, noise, digit, seed)
        assert not frozen.in_probe(
            describe(build(plunge(with_log({"t [s]": times, "centre [K]": readings})))).runs[0],
            readings[::held].repeat(held),
        ).any()
