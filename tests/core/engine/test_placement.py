"""Which device a job takes, and how the threads of a GPU's filters wait for one another."""

import types
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_core.engine import placement, together


class Chosen(Exception):
    pass


@pytest.fixture
def goes_to_the_gpu(monkeypatch, sir):
    """What `pfilter` would choose on a machine with 16 cores and such a card."""

    def stop(device, function, tasks, loads, *, threads, **how):
        raise Chosen(placement.is_faster_on_a_gpu(loads, threads))

    def choose(Np, reps, capability="9.0", platform_version="cuda 13000", **settings):
        client = types.SimpleNamespace(platform_version=platform_version)
        card = types.SimpleNamespace(platform="gpu", compute_capability=capability, client=client)
        monkeypatch.setattr(placement, "_gpus", lambda: [card])
        with pytest.raises(Chosen) as chosen:
            pomp.pfilter(long, Np, reps=reps, threads=16, **settings)
        return chosen.value.args[0]

    long = pomp.pomp(sir, rprocess=pomp.euler(sir.rprocess.step_fun, 1 / 4000))
    monkeypatch.setattr(placement, "run_on", stop)
    monkeypatch.setattr("pypomp_plugins.samplers.gpu.launching.can_compile", lambda: True)
    return choose


def test_only_a_large_job_on_a_measured_card_leaves_the_cpu(goes_to_the_gpu):
    assert goes_to_the_gpu(5000, 100)
    assert not goes_to_the_gpu(5000, 1)
    assert not goes_to_the_gpu(50, 20_000)
    assert not goes_to_the_gpu(5000, 100, capability="8.9")
    assert not goes_to_the_gpu(5000, 100, platform_version="rocm")
    assert not goes_to_the_gpu(5000, 100, sampler="portable")


def test_a_device_that_cannot_be_used_is_refused(gaussian, monkeypatch):
    monkeypatch.setattr(placement, "_gpus", list)
    with pytest.raises(pomp.ArgumentError, match="JAX sees no GPU"):
        pomp.pfilter(gaussian, 100, device="gpu")
    with pytest.raises(pomp.ArgumentError, match="not 'cuda:0'"):
        pomp.search(gaussian, Np=100, Nmif=1, rw_sd={"a": 0.1}, device="cuda:0")
    with ThreadPoolExecutor() as pool, pytest.raises(pomp.ArgumentError, match="workers use"):
        pomp.pfilter(gaussian, 100, device="gpu", executor=pool)


@given(
    st.lists(st.lists(st.sampled_from("ab"), max_size=4), min_size=1, max_size=9), st.integers(1, 5)
)
def test_each_thread_gets_its_own_result_and_none_waits_for_ever(tasks, threads):
    meeting, made = together.Meeting(len(tasks), threads), []

    def make(items):
        assert len({kind for _, kind in items}) == 1
        made.extend(items)
        return items

    def run(place):
        with meeting.attending():
            return [meeting.share(kind, (place, kind), make) for kind in tasks[place]]

    with ThreadPoolExecutor(threads) as pool:
        results = list(pool.map(run, range(len(tasks)), timeout=60))
    assert results == [[(place, kind) for kind in own] for place, own in enumerate(tasks)]
    assert len(made) == sum(map(len, tasks))


def test_an_error_reaches_every_thread_that_waited():
    meeting = together.Meeting(5, 3)

    def run(place):
        with meeting.attending():
            meeting.share("a", place, lambda items: 1 / 0)

    with ThreadPoolExecutor(3) as pool:
        futures = [pool.submit(run, place) for place in range(4)]  # The fifth never starts.
        assert all(isinstance(future.exception(60), ZeroDivisionError) for future in futures)
