from itertools import product

import numpy as np
import pytest
from builders import build, plunge, with_log
from hypothesis import given
from hypothesis import strategies as st

from jaxheat import InputError
from jaxheat._experiment.experiment import describe
from jaxheat._logs.delimited import as_delimited
from jaxheat._logs.encoding import decode
from jaxheat._logs.read import read_log

TIME_IN = {"cp932": "時間", "gbk": "时间", "cp949": "시간", "big5": "時間"}


def read(path, content, changes=None):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return describe(build(plunge(with_log(str(path)) | (changes or {})))).runs[0]


@pytest.mark.parametrize(
    "content",
    [
        "time [s],centre [°C]\n0,20.5\n30,21\n60,22.25\n",
        "\ufeffTime (s),CENTRE (degC)\r\n10,20.5\r\n40,21\r\n70,22.25",
        "t (min);Centre (°C)\n0;20,5\n0,5;21\n\n1;22,25\n;\n".encode("cp1252"),
        '"time_s"\t"centre, °F"\n0\t68.9\n30\t69.8\n60\t72.05\n'.encode("utf-16"),
        "# time [s],centre [°C]\n0,20.5\n30,21\n60,22.25\n",
        "a title\n\ntime,centre\ns,°C\n0,20.5\ndoor open\n30,21\ntime,centre\n60,22.25\nMean,21.25\n",
        "Date;Time;centre °C\n31.12.23;23:59:30;20,5\n01.01.24;00:00:00;21\n;00:00:30;22,25\n",
        "Date Time,centre (C)\n3/4/24 11:59:30 AM,20.5\n3/4/24 12:00:00 PM,21\n3/4/24 12:00:30 PM,22.25\n",
        "Stamp,centre (C)\n2024-10-27T02:59:30+02:00,20.5\n2024-10-27T02:00:00+01:00,21\n2024-10-27T01:00:30Z,22.25\n",
        "DateTime,centre (C)\n45000.5,20.5\n45000.5003472222,21\n45000.5006944444,22.25\n",
        "time (mm:ss),centre (C)\n59:30,20.5\n00:00,21\n00:30,22.25\n",
        "time (s),centre,Unit\n0,20.5,DEGREE C\n30,21,DEGREE C\n60,22.25,DEGREE C\n",
        "time_s: 0, centre: 20.5 °C\ntime_s: 30, centre: 21 °C\ntime_s: 60, centre: 22.25 °C\n",
        'time [ms],centre [°C],note\n"1,000.0",20.5,"two\nlines"\n"31,000.0",21,5" can\n"61,000.0",22.25,\n',
        "time [s]  centre [°C]\n 0  20.5\n30  21\n60  22.25\n".encode("utf-16-le"),
        "time [s],centre [°C]\n0,20.5\n30,20.5\n30,21.5\n60,22.25\n",
        "time [s],centre [°C]\n0,20.5\n30,21\n60,22.25\n90,2",
        'time [s],centre [°C]\n0,"20.5"\n30,"21"\n60,"22.25"\n90,"22.',
        "time [s],centre [°C],x\n0,20.5,1\n15,2\n30,21,1\n60,22.25,1\n",
        "Tag,,,centre\nUnit,,,°C\nDate,Time,sec\n1/1/24,1:00:00,0.5,20.5\n1/1/24,1:00:30,0.5,21\n"
        "1/1/24,1:01:00,0.5,22.25\n",
        "Hour,Minute,Second,centre (C)\n23,59,30,20.5\n0,0,0,21\n0,0,30,22.25\n",
        "Stamp centre °C\n2024-01-01 10:00:00 20.5\n2024-01-01 10:00:30 21\n2024-01-01 10:01:00 22.25\n",
        '"t (s),centre (C)"\n"0,20.5"\n"30,21"\n"60,22.25"\n',
        "Ch,Gain\n1,1.0\n2,1.0\n3,1.0\nt (s),centre (C)\n0,20.5\n30,21\n60,22.25\n",
        "Time,Hold time (s),centre (C)\n10:00:00,0,20.5\n10:00:30,5,21\n10:01:00,0,22.25\n",
        "# a comment\nnote,centre [K],elapsed [ms],\nstart,293.65,0,\n,294.15,30000,\nend,295.4,6e4,\n",
    ],
)
def test_ordinary_dialects(tmp_path, content):
    run = read(tmp_path / "log.csv", content)
    np.testing.assert_allclose(run.times, [0, 30, 60])
    np.testing.assert_allclose(run.readings[:, 0], [293.65, 294.15, 295.4])
    assert not run.time_unit_assumed


@pytest.mark.parametrize(
    ("encoding", "content"),
    [
        *[(page, f"{time} (s),centre (℃)\n0,20.5\n30,21\n60,22.25\n") for page, time in TIME_IN.items()],
        ("cp1251", "Время (s);centre (°С)\n0;20,5\n30;21\n60;22,25\n"),
    ],
    ids=[*TIME_IN, "cp1251"],
)
def test_a_stated_encoding_reads_what_is_not_guessed(tmp_path, encoding, content):
    run = read(tmp_path / "log.csv", content.encode(encoding), {"run.0.encoding": encoding})
    np.testing.assert_allclose(run.times, [0, 30, 60])
    np.testing.assert_allclose(run.readings[:, 0], [293.65, 294.15, 295.4])
    assert not run.time_unit_assumed


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_western_text_is_never_garbled(tmp_path, encoding):
    headings = ["T [°C]", "T (ºC)", "h W/(m²·K)", "t [µs]", "Größe", "Température à cœur", "Presión", "Þrýstingur"]
    for heading, rows in product(headings, (3, 3000)):
        text = f"t;{heading}\n" + "".join(f"{i};{20 + i / 100:.2f}\n" for i in range(rows))
        assert decode(text.encode(encoding), tmp_path) == decode(text.encode(encoding) + bytes(64), tmp_path) == text


@pytest.mark.parametrize("page", ["gbk", "cp949"])
def test_an_unstated_code_page_costs_the_unit_but_no_reading(tmp_path, page):
    content = "時間 (s),centre (℃)\n0,20.5\n30,21\n60,22.25\n".encode(page)
    with pytest.raises(InputError, match="no column 'centre'"):
        read(tmp_path / "log.csv", content)
    run = read(tmp_path / "log.csv", content, {"sensor.0.column": 2, "run.0.units": {"temperature": "°C"}})
    np.testing.assert_allclose(np.c_[run.times, run.readings], [[0, 293.65], [30, 294.15], [60, 295.4]])


@pytest.mark.parametrize("content", ["0,9,20\n1,9,21\n", "  0  9 20\n  1  9 21\n", "0,1,2\n0,9,20\n1,9,21\n"])
def test_no_header(tmp_path, content):
    changes = {"sensor.0.column": 3, "run.0.units": {"time": "min", "temperature": "°C"}}
    run = read(tmp_path / "log.csv", content, changes)
    assert (run.times.tolist(), run.readings[:, 0].tolist()) == ([0, 60], [293.15, 294.15])


def test_open_probes_are_missing_values(tmp_path):
    cells = ["300", "", "BURNOUT", "NAN", "+++", "-9999", "9.9E37", "-9.9E+37", "301"]
    run = read(tmp_path / "log.csv", "time [s],centre [K]\n" + "".join(f"{i},{c}\n" for i, c in enumerate(cells)))
    assert np.isnan(run.readings[:, 0]).tolist() == [False, *[True] * 7, False]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no readings"),
        ("time [s],centre [K]\n", "no line holds numbers"),
        ("time [s],centre [K]\n0,300\n", "fewer than two rows"),
        ("time [s],core [K]\n0,300\n1,301\n", r"no column 'centre'.*\"time\", 2 \"core\""),
        ("time [s],centre [K],Centre [K]\n0,300,3\n1,301,3\n", "more than one column"),
        ("time [s],centre\n0,300\n1,301\n", "no known unit"),
        ("time [s],centre [bar]\n0,300\n1,301\n", "not a unit of temperature"),
        ("time [weeks],centre [K]\n0,300\n1,301\n", "no known unit"),
        ("time [s],centre [K]\n0,300\n2,301\n1,302\n", "line 4: time runs backwards"),
        ("time [s],centre [K]\n0,300\n0,301\n", "line 3: time repeats"),
        ("time [s],centre [K]\n0,300\n,301\n", "line 3: the time is missing"),
        ("time [s],centre [K]\n0,300\n1,3o1\n", 'line 3: "3o1"'),
        ("time [s],centre [K]\n0,300\n1,-3\n", "line 3: .* impossible temperature"),
        ("time [s],centre [K]\n0,300,5\n1,301,5\n", "line 2: .*decimal commas"),
        ("time [s],centre [K],x\n0,300,1\n1,30\n", "fewer than two rows"),
        ("time [s];centre [K]\n999;300\n1,000;301\n1,001;301\n", 'line 3: "1,000" .* ambiguous'),
        ("time [s],centre [K]\n0,\n1,NaN\n", "has no readings"),
        ("time,centre [K]\n10:00,300\n10:01,301\n", 'line 2: .*ambiguous.*time = "min"'),
        ("time,centre [K]\n01/02/2024 10:00,300\n02/02/2024 11:00,301\n", "line 3: .*date_order"),
        ("time,centre [K]\n13:00:00,300\n13:00:01,301\n00:00:00,302\n", "line 4: time runs backwards"),
        ("time,centre [K]\n2024-02-28 10:00,300\n2024-02-30 10:00,301\n", "line 3: .*not a date"),
        ("date,centre [K]\n2024-02-28,300\n2024-02-28,301\n", "no time of day"),
        ("time,centre [K]\n0.416666667,300\n0.416678241,301\n", "days or in seconds"),
        ("time [s],x [K],time [s],centre [K]\n0,3,0,300\n1,3,9,301\n", "which column is the time"),
        ("time [s],centre [K]\n0,300\n1,301\n2,302\ntime [s],centre [°C]\n3,30\n", "line 5: another table"),
        ("time [s],centre [K]\n0,300\n1o,301\n20,302\n30,303\n40,304\n", 'line 3: "1o"'),
        ("time,centre [K]\n0.41,300\n10:00:01,301\n10:00:02,302\n", 'line 2: "0.41"'),
        ("time [s],centre [K]\nNaN,300.5\n1,301\n2,302\n3,303\n4,304\n", "line 2: the time is missing"),
        ("time [s],centre [K]\n０,300.5\n1,301\n2,302\n3,303\n4,304\n", "line 2: .*not a plain number"),
        ("time [s],centre\n0,20 °C\n1,70 °F\n", 'line 3: "70 °F"'),
        ("Trial,one,two\ntime,B,C,centre\n0,1,2,3\n1,1,2,3\n", "no known unit"),
        ("time [s],centre [K]\n0,300\n1,\x1b[2J\n" + "".join(f"{i},300\n" for i in range(2, 20)), 'line 3: "\\?\\[2J"'),
        ("index,centre [K]\n0,300\n1,301\n", "which column is the time"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        pytest.param(bytes(range(256)), "not a text file", id="binary"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(tmp_path / "log.csv", content)


def test_units_may_not_contradict_the_header(tmp_path):
    with pytest.raises(InputError, match="another unit"):
        read(tmp_path / "log.csv", "time [s],centre [K]\n0,300\n1,301\n", {"run.0.units": {"temperature": "°C"}})


@given(st.lists(st.floats(-900, 3000), min_size=2, max_size=8), st.sampled_from(["a", "=1+1", 'x,"y"', "-5", "a;b"]))
def test_a_written_log_reads_back_the_same(tmp_path_factory, values, name):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(as_delimited({"time [s]": np.arange(len(values)) * 1.0, f"{name} [K]": np.array(values)}))
    table = read_log(path)
    assert table.numbers(table.find(name)).tolist() == values
    assert ",=" not in path.read_text()


@given(st.binary(max_size=80) | st.text('0123456789.,;\t\n"e- ', max_size=60).map("time [s],centre [K]\n".__add__))
def test_any_bytes_give_a_run_or_a_clean_refusal(tmp_path_factory, content):
    try:
        run = read(tmp_path_factory.getbasetemp() / "any.csv", content)
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert (np.diff(run.times) > 0).all()
