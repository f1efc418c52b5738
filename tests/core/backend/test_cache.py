import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.backend import cache, cache_folder, compiler
from pypomp_core.model.components.trace import Traced
from pypomp_plugins.samplers.portable import PortableSampler
from support import models

KEY, OTHER = "a" * 64, "b" * 64


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache is on, and nothing is remembered in memory."""
    monkeypatch.setenv("PYPOMP_COMPILE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(compiler, "_memory", compiler._memory.__wrapped__)
    return tmp_path / "cache"


def traced(step):
    return models.counter([1], 0, pomp.onestep(step))._traced.rprocess


def evaluate(part, sampler=None):
    given = {"x": np.float64(3), "key": np.uint64(1)}
    return float(compiler.run(Traced.__call__, part, sampler, given)["x"])


def test_the_same_code_is_loaded_and_another_constant_misses(folder, compilations):
    assert [evaluate(traced(lambda x, c=c: {"x": c * x})) for c in (2, 5)] == [6, 15]
    again, before = traced(lambda x: {"x": 2 * x}), compilations()
    assert evaluate(again) == 6 and compilations() == before


def test_one_cell_of_a_large_table_is_enough_to_miss(folder):
    for cell in (2.0, 5.0):
        table = jnp.arange(5000.0).at[3].set(cell)
        assert evaluate(traced(lambda x, table=table: {"x": table[x.astype(int)]})) == cell


def test_a_change_in_a_sampler_s_code_is_seen(folder, compilations):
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


def test_kernels_that_differ_only_in_the_argument_that_they_read(folder):
    args = np.float64(1), np.float64(10)
    assert [compiler.run(lambda i, *a: a[i] + 1, i, None, *args) for i in (0, 1)] == [2, 11]


def test_a_callback_is_never_kept(folder):
    for c in (2.0, 5.0):
        part = traced(lambda x, c=c: {"x": jax.pure_callback(lambda v: np.float64(c), x, x)})
        with compiler.lock:
            assert evaluate(part) == c
    assert not folder.exists()


def test_whatever_could_change_the_code_changes_the_key(monkeypatch):
    def key():
        return cache._key("", jax.devices()[0], None)

    seen = [key()]
    monkeypatch.setenv("XLA_FLAGS", "other")
    seen.append(key())
    for name in ("_processor", "_own_version"):
        monkeypatch.setattr(cache, name, lambda: "other")
        seen.append(key())
    monkeypatch.setattr("jaxlib.__version__", "0.0")
    seen.append(key())
    with jax.threefry_partitionable(False):
        seen.append(key())
    assert len(set(seen)) == 6 and key() == seen[-2]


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


@pytest.mark.skipif(sys.platform != "win32", reason="elsewhere a folder's owner is checked")
def test_a_folder_outside_the_user_s_profile_is_not_used(folder, monkeypatch):
    cache_folder.write(folder, KEY, b"code")
    assert cache_folder.read(folder, KEY) == b"code"
    for name in ("LOCALAPPDATA", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder.with_name("profile")))
    assert cache_folder.read(folder, KEY) is None
    with pytest.warns(pomp.PompWarning, match="inside your user profile"):
        cache_folder.write(folder, OTHER, b"code")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX owners and modes")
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
    windows = sys.platform == "win32"
    home, usual = ("USERPROFILE", "LOCALAPPDATA") if windows else ("HOME", "XDG_CACHE_HOME")
    monkeypatch.setenv(home, str(tmp_path))
    monkeypatch.setenv(usual, "relative")
    assert cache_folder.location() == tmp_path / ".cache/pypomp-core/compiled"
    monkeypatch.setenv(usual, str(tmp_path))
    assert cache_folder.location() == tmp_path / "pypomp-core/compiled"
