import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Primitive

import pypomp_core as pomp
from pypomp_core.backend import cache_folder, cache_keys, compiler, reductions
from pypomp_core.base import startup
from pypomp_core.model.components.trace import Traced
from pypomp_core.variates.sampler import find_sampler
from pypomp_plugins.samplers.portable import PortableSampler
from support import models

KEY, OTHER = "a" * 64, "b" * 64
FILES = cache_keys._files


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache is on, nothing is remembered in memory, and our source is one old file."""
    (source := tmp_path / "source.py").write_text("1")
    monkeypatch.setenv("PYPOMP_COMPILE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(compiler, "_memory", compiler._memory.__wrapped__)
    monkeypatch.setattr(cache_keys, "_files", lambda: [str(source)])
    monkeypatch.setattr(startup, "BEGAN", time.time_ns() + 10**12)
    return tmp_path / "cache"


def traced(step):
    return models.counter([1], 0, pomp.onestep(step))._traced.rprocess


def evaluate(part, sampler=None):
    given = {"x": np.float64(3), "key": np.uint64(1)}
    return float(compiler.run(Traced.__call__, part, sampler, given)["x"])


def key(*recipe):
    return cache_keys.of_recipe(recipe, jax.devices()[0], None)


def test_a_hit_needs_no_trace_and_another_constant_misses(folder, compilations, monkeypatch):
    assert [evaluate(traced(lambda x, c=c: {"x": c * x})) for c in (2, 5)] == [6, 15]
    again, before = traced(lambda x: {"x": 2 * x}), compilations()
    monkeypatch.setattr(Traced, "checked", None)
    assert evaluate(again) == 6 and compilations() == before


def test_a_stranger_s_code_is_traced_each_time(folder, compilations):
    level = [1.0]

    class Level(PortableSampler):
        def normal(self, words):
            return jnp.full(words.shape, level[0])

    part = traced(lambda x, key: {"x": pomp.rnorm(key, x, 1.0)})
    assert evaluate(part, Level()) == 4
    level[0] = 2.0
    assert evaluate(part, Level()) == 5
    level[0], before = 1.0, compilations()
    assert evaluate(part, Level()) == 4 and compilations() == before


def test_an_argument_that_is_not_read_may_change_its_shape(folder):
    for unread in (np.zeros(2), np.zeros(3)):
        assert compiler.run(lambda _, x, unread: x + 1, None, None, np.float64(1), unread) == 2


def test_a_callback_is_never_kept(folder):
    for c in (2.0, 5.0):
        part = traced(lambda x, c=c: {"x": jax.pure_callback(lambda v: np.float64(c), x, x)})
        with compiler.lock:
            assert evaluate(part) == c
    assert not folder.exists()


def test_what_only_a_trace_can_tell(folder):
    own = jax.custom_jvp(lambda x: x)
    own.defjvp(lambda x, dx: (x[0], 2 * dx[0]))
    foreign = Primitive("add")
    foreign.def_abstract_eval(lambda x: x)
    assert key(traced(lambda x: {"x": jnp.logaddexp(x, 1.0)}), reductions.total)
    assert not key(traced(lambda x: {"x": own(x)}))
    own.defjvps(lambda dx, y, x: 3 * dx)
    assert not key(traced(lambda x: {"x": own(x)}))
    assert not key(traced(lambda x: {"x": foreign.bind(x)}))
    assert not any(map(key, [evaluate, lambda: 0, object(), np.zeros(2), jnp.sum]))
    assert len({key(value) for value in (1, 1.0, True, "1", (1,), [1], np.int32(1))}) == 7


def test_whatever_could_change_the_code_changes_the_key(folder, monkeypatch):
    def keys():
        return key(find_sampler("portable")[1]), cache_keys.of_lowered("", jax.devices()[0], None)

    seen = [keys()]
    for name in ("XLA_FLAGS", "PYPOMP_SIMD"):
        monkeypatch.setenv(name, "other")
        seen.append(keys())
    monkeypatch.setattr(cache_keys, "_processor", lambda: ["other"])
    seen.append(keys())
    monkeypatch.setattr("jaxlib.__version__", "0.0")
    seen.append(keys())
    with jax.threefry_partitionable(False):
        seen.append(keys())
    assert len({each for pair in seen for each in pair} - {None}) == 12


def test_a_change_to_our_files(folder, monkeypatch):
    first = key()
    (folder.parent / "source.py").write_text("22")
    assert first != key() is not None
    monkeypatch.setattr(startup, "BEGAN", time.time_ns() - 10**9)  # while this process ran
    assert key() is None
    names = {os.path.basename(path) for path in FILES()}
    assert {"step.py", "portable.py", f"jax-{jax.__version__}.dist-info"} <= names
    assert find_sampler(None)[0] != "native" or any(name.endswith(".so") for name in names)


def test_an_entry_that_does_not_load_is_replaced(folder, compilations):
    part = traced(lambda x: {"x": -x})
    evaluate(part)
    (entry,) = folder.iterdir()
    cache_folder.write(folder, entry.stem, b"not code")
    before = compilations()
    assert evaluate(part) == evaluate(part) == -3 and compilations() == before + 1


def test_a_damaged_or_misnamed_entry_is_not_read(folder):
    cache_folder.write(folder, KEY, b"code")
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    assert cache_folder.read(folder, KEY) == b"code"
    for size in range(len(whole)):
        for damaged in (whole[:size], whole[:size] + bytes([whole[size] ^ 1]) + whole[size + 1 :]):
            entry.write_bytes(damaged)
            assert cache_folder.read(folder, KEY) is None
    entry.write_bytes(whole)
    entry.rename(folder / f"{OTHER}.xla")
    assert cache_folder.read(folder, OTHER) is None


def test_what_another_user_could_write_is_not_read(folder, monkeypatch):
    cache_folder.write(folder, KEY, b"code")
    for path in (folder, *folder.iterdir()):
        mode = path.stat().st_mode
        assert mode & 0o077 == 0
        path.chmod(mode | 0o020)
        assert cache_folder.read(folder, KEY) is None
        path.chmod(mode)
    assert cache_folder.read(folder, KEY) == b"code"
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert cache_folder.read(folder, KEY) is None
    with pytest.warns(pomp.PompWarning, match="must be yours"):
        cache_folder.write(folder, OTHER, b"code")


def test_a_full_disk_costs_one_warning_at_most(folder, monkeypatch):
    def full(*args, **more):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    with pytest.warns(pomp.PompWarning, match="No space") as caught:
        assert [evaluate(traced(lambda x: {"x": -x})) for _ in range(2)] == [-3, -3]
    assert len(caught) == 1 and not list(folder.iterdir())
    monkeypatch.delenv("PYPOMP_COMPILE_CACHE")
    cache_folder.write(folder / "default", KEY, b"code")


def test_many_writers_at_once(folder):
    contents = [bytes([n]) + os.urandom(50_000) for n in range(40)]

    def both(own):
        cache_folder.write(folder, KEY, own)
        return cache_folder.read(folder, KEY)

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(both, contents)) <= set(contents)
    assert len(list(folder.iterdir())) == 1


def test_the_least_recently_used_make_room(folder, monkeypatch):
    monkeypatch.setenv("PYPOMP_MAX_CACHE_GB", "2.5e-6")
    for name in (KEY, OTHER):
        cache_folder.write(folder, name, os.urandom(1000))
    (folder / "notes.txt").write_bytes(bytes(5000))
    (folder / f"{KEY}.xla.{'0' * 16}.part").touch()
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    assert cache_folder.read(folder, KEY)
    cache_folder.write(folder, "c" * 64, os.urandom(1000))
    assert sorted(path.name[-5:] for path in folder.iterdir()) == ["a.xla", "c.xla", "s.txt"]


def test_where_the_folder_is(monkeypatch, tmp_path):
    assert cache_folder.location() is None
    monkeypatch.delenv("PYPOMP_COMPILE_CACHE")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache_folder.location() == tmp_path / ".cache/pypomp-core/compiled"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache_folder.location() == tmp_path / "pypomp-core/compiled"
