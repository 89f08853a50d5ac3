"""`--scheduler`, on a Dask cluster of separate processes. Every port is on loopback."""

import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from builders import plunge, to_toml
from distributed import LocalCluster
from test_batch import QUICK, laboratory, rows  # noqa: F401

import jaxheat
from jaxheat._cli import main

# Workers load this. One dies as it first saves a checkpoint for beef, and each dies that opens the poisoned file.
SABOTAGE = """
import os, signal, sys

def sabotage(event, arguments):
    path = str(arguments[0]) if event == "open" else ""
    if "poison.toml" in path or ("beef" in path and "checkpoint" in path and not os.path.exists("killed-beef")):
        os.mkdir("killed-beef" if "beef" in path else f"killed-{os.getpid()}")
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(sabotage)
"""


@contextmanager
def cluster(folder, **options):
    ports = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    ports |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=2, local_directory=folder, **ports, **options) as started:
        yield started.scheduler_address


@pytest.mark.long
def test_killed_workers_cost_only_the_file_that_kills_them(laboratory, tmp_path, capsys):  # noqa: F811
    Path("poison.toml").write_text("")
    Path("sabotage.py").write_text(SABOTAGE)
    command = ["batch", "apple", "beef", "=bad.toml", "--no-report", "--no-alternatives"]
    assert main([*command, "--out", "here"]) == 2
    with cluster(tmp_path, preload=[str(tmp_path / "sabotage.py")]) as address:
        assert main([command[0], "poison.toml", *command[1:], "--out", "there", "--scheduler", address]) == 70
    poisoned, *others = rows("there")
    assert others == rows("here") and len(list(tmp_path.glob("killed-*"))) == 3
    assert poisoned["status"] == "fault" and "killed 2 workers" in poisoned["error"]
    for name in ("apple", "beef"):
        assert jaxheat.open_result(f"there/{name}").posterior.identical(jaxheat.open_result(f"here/{name}").posterior)


@pytest.mark.long
def test_a_calibration_study_is_the_same_on_a_cluster(tmp_path):
    (tmp_path / "study.toml").write_text(to_toml(plunge(QUICK | {"conductivity.atmospheric": "0.5 ± 0.1 W/(m K)"})))
    script = Path(__file__).parents[1] / "scripts" / "calibrate.py"

    def table(name, *options):
        command = [sys.executable, script, tmp_path / "study.toml", "--datasets", "5", "--out", tmp_path / name]
        subprocess.run([*command, *options], check=True, timeout=600)
        return (tmp_path / name / "study.csv").read_text()

    with cluster(tmp_path) as address:
        there = table("there", "--scheduler", address)
    assert there == table("here") and len(there.splitlines()) > 5


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxheat._jobs.batch.parallel._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        command = ["batch", "a.toml", "--out", str(tmp_path), "--scheduler", f"127.0.0.1:{reserved.getsockname()[1]}"]
        assert main(command) == 2 and "no Dask scheduler answers" in capsys.readouterr().err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert main(command) == 2 and ".[dask]" in capsys.readouterr().err
