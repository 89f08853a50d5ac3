import numpy as np
import pytest
from builders import build, plunge, with_log
from hypothesis import given
from hypothesis import strategies as st

from jaxheat import InputError
from jaxheat._experiment.experiment import describe
from jaxheat._logs.delimited import read_delimited, write_delimited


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
        "# a comment\nnote,centre [K],elapsed [ms],\nstart,293.65,0,\n,294.15,30000,\nend,295.4,6e4,\n",
    ],
)
def test_ordinary_dialects(tmp_path, content):
    run = read(tmp_path / "log.csv", content)
    np.testing.assert_allclose(run.times, [0, 30, 60])
    np.testing.assert_allclose(run.readings[:, 0], [293.65, 294.15, 295.4])
    assert not run.time_unit_assumed


@pytest.mark.parametrize("content", ["0,9,20\n1,9,21\n", "  0  9 20\n  1  9 21\n"])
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
        ("time [days],centre [K]\n0,300\n1,301\n", "no known unit"),
        ("time [s],centre [K]\n0,300\n2,301\n1,302\n", "line 4: time runs backwards"),
        ("time [s],centre [K]\n0,300\n0,301\n", "line 3: time repeats"),
        ("time [s],centre [K]\n0,300\n,301\n", "line 3: the time is missing"),
        ("time [s],centre [K]\n0,300\n1,3o1\n", 'line 3: "3o1"'),
        ("time [s],centre [K]\n0,300\n1,-3\n", "line 3: .* impossible temperature"),
        ("time [s],centre [K]\n0,300,5\n1,301,5\n", "line 2: .*decimal commas"),
        ("time [s],centre [K],x\n0,300,1\n1,30\n", "line 3: this line has 2 cells"),
        ("time [s];centre [K]\n999;300\n1,000;301\n1,001;301\n", 'line 3: "1,000" .* ambiguous'),
        ("time [s],centre [K]\n0,\n1,NaN\n", "has no readings"),
        ("a title\ntime [s],centre [K]\n0,300\n1,301\n", "line 1: there are 2 lines"),
        ("time [s],centre [K]\n10:00:00,300\n10:00:01,301\n", "line 2: .*elapsed"),
        ("index,centre [K]\n0,300\n1,301\n", "which column is the time"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(tmp_path / "log.csv", content)


def test_units_may_not_contradict_the_header(tmp_path):
    with pytest.raises(InputError, match="another unit"):
        read(tmp_path / "log.csv", "time [s],centre [K]\n0,300\n1,301\n", {"run.0.units": {"temperature": "°C"}})


@given(st.lists(st.floats(-1e3, 1e6), min_size=2, max_size=8), st.sampled_from(["a", "=1+1", 'x,"y"', "-5", "a;b"]))
def test_a_written_log_reads_back_the_same(tmp_path_factory, values, name):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_delimited({"time [s]": np.arange(len(values)) * 1.0, f"{name} [K]": np.array(values)}, path)
    table = read_delimited(path)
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
