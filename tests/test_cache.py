"""The cache saves compilations, and nothing that happens to it changes a result."""

import os
import sys
import threading
from contextlib import contextmanager

import jax
import numpy as np
import pytest
from builders import DATA

from jaxheat._runtime import cache
from jaxheat._runtime.cache import persistent_cache

HIT, MISS = ([2.0, 4.0], True), ([2.0, 4.0], False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXHEAT_CACHE", str(tmp_path / "cache"))
    with jaxs_folder(None):  # the suite's own must not answer for this one
        yield tmp_path / "cache" / "programs"


@contextmanager
def jaxs_folder(path):
    earlier = jax.config.values["jax_compilation_cache_dir"]
    cache._configure({"jax_compilation_cache_dir": path})
    yield
    cache._configure({"jax_compilation_cache_dir": earlier})


def call_afresh(factor=2.0):
    """Compile a small function as a new process would. Returns its result, and whether the cache had it."""
    events = []

    def hear(event, **_):
        events.append(event)

    jax.monitoring.register_event_listener(hear)
    with persistent_cache():
        result = jax.jit(lambda x: x * factor)(np.array([1.0, 2.0])).tolist()
    jax.monitoring.unregister_event_listener(hear)
    return result, "/jax/compilation_cache/cache_hits" in events


def test_the_same_program_hits_and_another_misses():
    assert [call_afresh(), call_afresh(), call_afresh(3.0)] == [MISS, HIT, ([3.0, 6.0], False)]


def test_the_users_own_programs_and_settings_are_left_alone(folder):
    before = dict(jax.config.values)
    with pytest.raises(KeyboardInterrupt), persistent_cache():
        raise KeyboardInterrupt
    jax.jit(lambda x: x + 7)(1.0)
    assert dict(jax.config.values) == before and not list(folder.iterdir())


def test_jobs_in_threads_may_end_in_any_order(folder):
    entered, may_end = threading.Event(), threading.Event()

    @persistent_cache()
    def job():
        entered.set()
        may_end.wait()

    with persistent_cache():
        (thread := threading.Thread(target=job)).start()
        entered.wait()
    during = jax.config.values["jax_compilation_cache_dir"]
    may_end.set()
    thread.join()
    assert (during, jax.config.values["jax_compilation_cache_dir"]) == (str(folder), None)


def test_a_folder_that_the_user_gave_jax_is_kept(folder, tmp_path):
    with jaxs_folder(str(tmp_path / "theirs")):
        assert [call_afresh(), call_afresh()] == [MISS, HIT]
    assert not folder.exists()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", ["cut", "empty", "one bit"])
def test_damage_only_costs_a_compilation(folder, damage):
    call_afresh()
    (entry,) = folder.iterdir()
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes({"cut": content[:99], "empty": b"", "one bit": content}[damage])
    assert call_afresh() == MISS


def test_an_impossible_folder_is_passed_over(folder):
    folder.parent.write_text("a file")
    assert call_afresh() == call_afresh() == MISS
    assert folder.parent.read_text() == "a file"


def test_off_reads_and_writes_nothing(folder, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    call_afresh()
    monkeypatch.setenv("JAXHEAT_CACHE", "off")
    assert call_afresh() == call_afresh() == MISS
    assert list(tmp_path.iterdir()) == [folder.parent]


@pytest.mark.skipif(sys.platform != "linux", reason="each platform has its own folder")
@pytest.mark.parametrize(("variable", "default"), [("XDG_CACHE_HOME", "jaxheat"), ("HOME", ".cache/jaxheat")])
def test_the_default_folder_is_the_users_own(monkeypatch, tmp_path, variable, default):
    monkeypatch.delenv("JAXHEAT_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    call_afresh()
    (entry,) = (tmp_path / default / "programs").iterdir()
    assert entry.parent.stat().st_mode & 0o777 == 0o700


@pytest.mark.skipif(os.name != "posix", reason="it sets permissions")
def test_nothing_is_loaded_that_others_could_have_written(folder, monkeypatch, caplog):
    call_afresh()
    for level in (folder, folder.parent):
        for mode in (0o770, 0o1777):
            level.chmod(mode)
            assert call_afresh() == MISS
        level.chmod(0o700)
    assert caplog.text.count("other users can write") == 2
    folder.parent.chmod(0o755)
    assert call_afresh() == HIT
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert call_afresh() == MISS


def test_the_least_recently_used_go_first_and_other_files_stay(folder, monkeypatch):
    call_afresh()
    (entry,) = folder.iterdir()
    names = ["notes.txt", *(f"jit_f-{letter * 64}-cache" for letter in "abc")]
    for age, name in enumerate(names):
        (folder / name).write_bytes(bytes(1000))
        os.utime(folder / name, (age, age))
    monkeypatch.setattr(cache, "MOST_BYTES", entry.stat().st_size + 1500)
    assert call_afresh() == HIT
    assert {path.name for path in folder.iterdir()} == {entry.name, names[0], names[-1]}
    monkeypatch.setattr(cache, "MOST_BYTES", 0)
    call_afresh()
    assert [path.name for path in folder.iterdir()] == names[:1]


@pytest.mark.long
def test_a_new_process_fits_without_compiling_and_draws_the_same(run_python, tmp_path, monkeypatch):
    """Finite differences call LAPACK, which a loaded program must find."""
    code = """
        import tomllib, jax, numpy as np, jaxheat
        before, paper, events = dict(jax.config.values), {paper!r}, []
        jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
        document = tomllib.load(open(paper, "rb"))
        del document["format"], document["run"][0]["log"]
        document["run"][0] |= dict(duration="1000 s", interval="100 s")
        document["conductivity"]["assumed"] = "0.5 W/(m K)"
        document["numerics"] = dict(method="finite-difference", points=12, steps=20)
        log = jaxheat.simulate(jaxheat.Experiment(**document), noise=True)
        tree = jaxheat.fit(jaxheat.load(paper), ess=100)._tree
        hits, misses = (events.count("/jax/compilation_cache/cache_" + kind) for kind in ("hits", "misses"))
        assert (hits > 0 and misses == 0) == {warm}, (hits, misses)
        assert dict(jax.config.values) == before
        groups = [variable.values.ravel() for group in tree.children.values() for variable in group.data_vars.values()]
        np.save({out!r}, np.concatenate([*groups, *log.values()]))
    """
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    paper, states = str(DATA / "paper-1" / "experiment.toml"), ("cold", "warm", "off")
    for state in states:
        if state == "off":
            monkeypatch.setenv("JAXHEAT_CACHE", "off")
        run_python(code.format(paper=paper, warm=state == "warm", out=str(tmp_path / state)))
    for state in states[1:]:
        np.testing.assert_array_equal(np.load(tmp_path / f"{state}.npy"), np.load(tmp_path / "cold.npy"))
