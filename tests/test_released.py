"""Programs written against a release keep working."""

import runpy
from pathlib import Path

import pytest

from jaxheat._cli import main

pytestmark = pytest.mark.rivals

PROGRAMS = sorted((Path(__file__).parent / "released").glob("*.py"))


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_released_program_still_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    runpy.run_path(str(program))
    assert (tmp_path / "prediction" / "prediction.json").is_file()


def test_the_flags_that_join_processes_are_still_taken(capsys):
    """The batch's own tests join real processes. This stops at the check of the numbers."""
    assert main(["batch", "a.toml", "--coordinator", "127.0.0.1:29500", "--processes", "2", "--process-id", "2"]) == 2
    assert "--process-id: 2 is not allowed" in capsys.readouterr().err
