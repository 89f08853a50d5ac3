"""The cache saves compilations, and nothing that happens to it changes a result."""

import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import numpyro
import pytest
from builders import DATA
from jax.tree_util import Partial

from jaxheat._inference.gradient_check import compare_gradients
from jaxheat._inference.sampling.target import Target
from jaxheat._model import inputs
from jaxheat._model.inputs import TableValues
from jaxheat._runtime import traces
from jaxheat._runtime.cache import software, store
from jaxheat._runtime.cache.decorators import compiled

SCRIPTS = Path(__file__).parents[1] / "scripts"
sys.path.insert(0, str(SCRIPTS))
from compilation import Compilations  # noqa: E402

posix = pytest.mark.skipif(os.name != "posix", reason="it sets permissions")
_JAX_KEEPS_AFTER = "jax_persistent_cache_min_compile_time_secs"
TABLE, VALUES, RESOLVED = TableValues(np.array([1.0, 2.0]), ((0, "a"),)), {"a": 5.0, "b": 7.0}, [5.0, 2.0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXHEAT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def call_afresh(monkeypatch):
    """Call a small function of jaxheat's as a new process would. Returns its result, and whether it was compiled."""
    monkeypatch.setattr(inputs, "compiled", compiled, raising=False)
    earlier = jax.config.values[_JAX_KEEPS_AFTER]
    jax.config.update(_JAX_KEEPS_AFTER, 1e9)  # the suite's own cache must not answer for ours
    monkeypatch.setattr(inputs, "small", None, raising=False)

    def call(table=TABLE, values=VALUES):
        exec("small = compiled(lambda table, values: table.resolve(values))", vars(inputs))
        with Compilations() as compilations:
            return inputs.small(table, values).tolist(), compilations.count > 0

    yield call
    jax.config.update(_JAX_KEEPS_AFTER, earlier)


def test_a_hit_compiles_nothing_and_takes_new_numbers(call_afresh):
    assert call_afresh() == (RESOLVED, True)
    assert call_afresh() == (RESOLVED, False)
    assert call_afresh(replace(TABLE, values=np.array([3.0, 4.0])), VALUES | {"a": 6.0}) == ([6.0, 4.0], False)


@pytest.mark.parametrize(
    ("table", "values", "wanted"),
    [
        (replace(TABLE, inferred=((1, "a"),)), VALUES, [1.0, 5.0]),
        (replace(TABLE, inferred=((0, "b"),)), VALUES, [7.0, 2.0]),
        (replace(TABLE, values=np.zeros(3)), VALUES, [5.0, 0.0, 0.0]),
        (TABLE, {"0": 7.0, "a": 5.0}, RESOLVED),
        (TABLE, VALUES | {"a": 5}, RESOLVED),
        (TABLE, VALUES | {"a": np.float32(5)}, RESOLVED),
    ],
    ids=["static number", "static name", "shape", "keys", "dtype", "weak type"],
)
def test_another_structure_misses(call_afresh, folder, table, values, wanted):
    call_afresh()
    assert call_afresh(table, values) == (wanted, True)
    assert len(list(folder.iterdir())) == 2


def test_other_settings_source_or_processors_miss(call_afresh, monkeypatch):
    call_afresh()
    with jax.enable_x64(True):
        assert call_afresh(values=VALUES | {"a": 1 + 1e-12}) == ([1 + 1e-12, 2.0], True)
    with jax.default_matmul_precision("highest"):
        assert call_afresh()[1]
    for change in (
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false"),
        lambda patch: patch.setattr(software, "SOURCE", "another"),
        lambda patch: patch.setattr(software, "_processor", lambda: "another"),
        lambda patch: patch.setattr(jax, "__version__", "another"),
        lambda patch: patch.setattr(inputs, "_CONSTANT", 2.0, raising=False),
    ):
        with monkeypatch.context() as patch:
            change(patch)
            assert call_afresh()[1]
    assert not call_afresh()[1]


def test_patched_code_neither_reads_nor_spoils_the_cache(call_afresh, folder, monkeypatch):
    call_afresh()
    with monkeypatch.context() as patch:
        patch.setattr(TableValues, "resolve", lambda self, values: -self.values)
        assert call_afresh() == ([-1.0, -2.0], True)
    assert call_afresh() == (RESOLVED, False)
    assert len(list(folder.iterdir())) == 1


def test_source_that_changed_since_the_import_stores_nothing(call_afresh, folder, monkeypatch):
    monkeypatch.setattr(software, "source_digest", lambda: "upgraded")
    assert call_afresh() == (RESOLVED, True)
    assert not list(folder.iterdir())


def test_a_program_from_jaxs_own_cache_leaves_no_broken_entry(call_afresh, folder, caplog):
    jax.config.update(_JAX_KEEPS_AFTER, 0)
    table = replace(TABLE, values=np.zeros(4))
    call_afresh(table)
    next(folder.iterdir()).unlink()
    with caplog.at_level("DEBUG", "jaxheat.cache"):
        assert call_afresh(table)[0] == call_afresh(table)[0] == [5.0, 0.0, 0.0, 0.0]
    assert "could not load" not in caplog.text


def test_clearing_jaxs_caches_forgets_a_loaded_program(call_afresh, monkeypatch):
    call_afresh()
    monkeypatch.setattr(TableValues, "resolve", lambda self, values: -self.values)
    jax.clear_caches()
    assert inputs.small(TABLE, VALUES).tolist() == [-1.0, -2.0]


def _normal(loc):
    numpyro.sample("x", numpyro.distributions.Normal(loc, 1.0))


def test_users_models_and_closures_are_not_kept(folder):
    for loc in (0.0, 2.0):
        for model in (Partial(_normal, loc), Partial(lambda loc=loc: _normal(loc)), Partial(partial(_normal, loc))):
            density = Target(model, 1).log_density(np.array([[loc]]))
            np.testing.assert_allclose(density, -np.log(2 * np.pi) / 2, rtol=1e-6)
    assert compiled(traces.SiteLayout((("x", (2,)),)).unflatten)(np.ones(2))["x"].tolist() == [1.0, 1.0]
    assert not folder.exists()


def test_it_takes_transformations(call_afresh):
    call_afresh()
    first = lambda a: inputs.small(TABLE, VALUES | {"a": a})[0] ** 2  # noqa: E731
    assert jax.jit(jax.vmap(jax.grad(first)))(np.array([1.0, 3.0])).tolist() == [2.0, 6.0]
    assert jax.jit(lambda x: x * first(3.0))(2.0) == 18.0


def test_the_gradient_check_never_uses_it():
    settings = []

    def model():
        settings.append(store.setting())
        _normal(0.0)

    target = Target(Partial(model))
    assert target.layout.size == 1 and settings.pop()
    compare_gradients(target, np.ones(1), np.ones(1))
    assert settings == [None, None]  # for autodiff and for the differences
    assert store.setting()


@pytest.mark.parametrize("damage", ["cut", "empty", "one bit", "another entry", "not a program", "a folder"])
def test_damage_only_costs_a_compilation(call_afresh, folder, damage):
    call_afresh(replace(TABLE, inferred=((1, "a"),)))
    (other,) = folder.iterdir()
    call_afresh()
    (entry,) = set(folder.iterdir()) - {other}
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    if damage == "not a program":
        store.write(entry.stem, b"text")
    elif damage == "a folder":
        entry.unlink()
        entry.mkdir()
    else:
        entry.write_bytes({"cut": content[:99], "empty": b"", "one bit": content}.get(damage, other.read_bytes()))
    assert call_afresh() == (RESOLVED, True)
    assert call_afresh() == (RESOLVED, damage == "a folder")


def test_an_impossible_folder_or_a_full_disk_is_passed_over(call_afresh, folder, monkeypatch):
    folder.write_text("a file")
    assert call_afresh() == call_afresh() == (RESOLVED, True)
    assert folder.read_text() == "a file"
    folder.unlink()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    assert call_afresh() == call_afresh() == (RESOLVED, True)
    assert not list(folder.iterdir())


def test_off_reads_and_writes_nothing(call_afresh, folder, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    call_afresh()
    monkeypatch.setenv("JAXHEAT_CACHE", "off")
    assert call_afresh() == call_afresh() == (RESOLVED, True)
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.skipif(sys.platform != "linux", reason="each platform has its own folder")
@pytest.mark.parametrize(("variable", "default"), [("XDG_CACHE_HOME", "jaxheat"), ("HOME", ".cache/jaxheat")])
def test_the_default_folder_is_the_users_own(call_afresh, monkeypatch, tmp_path, variable, default):
    monkeypatch.delenv("JAXHEAT_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    call_afresh()
    (entry,) = (tmp_path / default).iterdir()
    assert (entry.parent.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)


@posix
def test_nothing_is_loaded_that_others_could_have_written(call_afresh, folder, monkeypatch, caplog):
    call_afresh()
    next(folder.iterdir()).chmod(0o666)
    assert call_afresh()[1] and not call_afresh()[1]
    for mode in (0o770, 0o1777):
        folder.chmod(mode)
        assert call_afresh() == (RESOLVED, True)
    assert caplog.text.count("other users can write") == 1
    folder.chmod(0o755)
    assert not call_afresh()[1]
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert call_afresh()[1]


def test_the_least_recently_used_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    a, b, c, d = (letter * 64 for letter in "abcd")
    for age, key in enumerate((a, b, c), 1):
        store.write(key, bytes(1000))
        os.utime(folder / f"{key}.jaxheat", (age, age))
    for name in ("notes.txt", f"{a}.{'0' * 32}.jaxheat"):  # the user's, and a killed process's draft
        (folder / name).write_bytes(bytes(1000))
        os.utime(folder / name, (0, 0))
    assert store.read(a)
    store.write(d, bytes(1000))
    store.write(b, bytes(3000))
    assert {path.stem for path in folder.iterdir()} == {a, c, d, "notes"}


def test_readers_never_see_part_of_an_entry():
    key, contents = "a" * 64, [bytes([number]) * 300_000 for number in range(40)]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda content: store.write(key, content) or store.read(key), contents)) <= set(contents)


@pytest.mark.slow
def test_a_new_process_fits_without_compiling_and_draws_the_same(run_python, tmp_path, monkeypatch):
    """Finite differences call LAPACK, which a loaded program must find although nothing was lowered."""
    code = """
        import sys, tomllib, jax, numpy as np, jaxheat
        sys.path.insert(0, {scripts!r})
        from compilation import Compilations
        before, paper = dict(jax.config.values), {paper!r}
        document = tomllib.load(open(paper, "rb"))
        del document["format"], document["run"][0]["log"]
        document["run"][0] |= dict(duration="1000 s", interval="100 s")
        document["conductivity"]["assumed"] = "0.5 W/(m K)"
        document["numerics"] = dict(method="finite-difference", points=12, steps=20)
        with Compilations() as compilations:
            log = jaxheat.simulate(jaxheat.Experiment(**document), noise=True)
            tree = jaxheat.fit(jaxheat.load(paper), ess=100)._tree
        assert (compilations.seconds == 0) == {warm}, compilations_.count
        assert dict(jax.config.values) == before
        groups = [variable.values.ravel() for group in tree.children.values() for variable in group.data_vars.values()]
        np.save({out!r}, np.concatenate([*groups, *log.values()]))
    """
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    paper, states = str(DATA / "paper-1" / "experiment.toml"), ("cold", "warm", "off")
    for state in states:
        if state == "off":
            monkeypatch.setenv("JAXHEAT_CACHE", "off")
        run_python(code.format(scripts=str(SCRIPTS), paper=paper, warm=state == "warm", out=str(tmp_path / state)))
    for state in states[1:]:
        np.testing.assert_array_equal(np.load(tmp_path / f"{state}.npy"), np.load(tmp_path / "cold.npy"))


def test_only_settings_for_caches_and_logs_are_left_out_of_the_key():
    idle = ["jax_log_compiles", "jax_debug_log_modules", "jax_logging_level", "jax_compilation_cache_dir"]
    names = [*idle, "jax_use_logistic_primitive", "jax_logistic_lowering", "jax_enable_x64"]
    assert [name for name in names if software._CACHE_OR_LOG_SETTING.search(name)] == idle
