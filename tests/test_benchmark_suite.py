"""The benchmark suite in docs/benchmarks: its models, its plan, a small run and its tables."""

import importlib
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pypomp_core as pomp

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("taskset"), reason="the suite needs taskset"),
]


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "docs/benchmarks")
    monkeypatch.delenv("PYPOMP_BENCHMARK_RDS", raising=False)
    return importlib.import_module


def test_both_forms_of_a_model_take_the_same_path(load):
    case = load("suite.models").case("dacca")
    python, snippets = (
        pomp.simulate(case.build(form, 3), 4, seed=1) for form in ("python", "snippets")
    )
    np.testing.assert_allclose(pomp.states(snippets), pomp.states(python), rtol=1e-9)
    np.testing.assert_allclose(pomp.obs(snippets), pomp.obs(python), rtol=1e-9)
    assert case.steps(3) == 60


@pytest.mark.parametrize("full", [False, True])
def test_the_plan_keeps_its_rules(load, full):
    models = load("suite.models")
    batches = load("suite.plan").plan(models.available(), full)
    jobs = [job for batch in batches for trial in batch.trials for job in trial.jobs]
    assert len(set(jobs)) == len(jobs)
    assert {job.section for job in jobs} | {"search"} == set(load("suite.tables").PARTS)
    assert {job.observations for job in jobs if job.Np > 10_000} == {10}
    assert max(job.Np for job in jobs if job.side in ("R", "pypomp")) == 100_000
    assert {job.model for job in jobs if job.Np == 1_000_000} == set(models.available())
    assert all(b.alone for b in batches for t in b.trials for job in t.jobs if job.all_cores)
    assert len(models.case("ages").model.statenames) >= 50


def test_a_run_is_recorded_resumed_and_printed(load, tmp_path, capsys):
    main, file = load("speed").main, tmp_path / "results.jsonl"
    chosen = "--section grid --model gompertz --side python --verb pfilter --Np 10000 --rounds 2"
    assert main(["run", str(file), *chosen.split()]) == 0
    written = file.read_text()
    record = json.loads(written.splitlines()[1])
    assert record["steps"] == 100
    assert len(record["wall"]) == len(set(record["value"])) == 2
    assert record["first"] > max(record["wall"])
    model = load("suite.models").case("gompertz").model
    logged, p = np.log(pomp.obs(model).values.ravel()), model.params
    lags = np.abs(np.subtract.outer(model.times, model.times))
    sums = np.add.outer(model.times, model.times)
    law = p["sigma"] ** 2 * (np.exp(-p["r"] * lags) - np.exp(-p["r"] * sums))
    law = law / -np.expm1(-2 * p["r"]) + p["tau"] ** 2 * np.eye(100)
    exact = stats.multivariate_normal(cov=law).logpdf(logged) - logged.sum()
    assert record["value"] == pytest.approx([exact, exact], abs=1)

    assert main(["run", str(file), *chosen.split()]) == 0
    assert file.read_text() == written
    main(["tables", str(file)])
    assert f"| gompertz | - / {np.mean(record['value']):.1f} / - / - |" in capsys.readouterr().out


def test_ratios_come_from_within_a_round_and_losses_are_listed(load, tmp_path):
    records, Job, file = load("suite.records"), load("suite.jobs").Job, tmp_path / "results.jsonl"

    def add(run, model, side, wall, **more):
        about = {"full": False, "cores": 2, "processor": "any", "versions": {}}
        job = Job("grid", side, model, "pfilter", 1000, 10)._asdict()
        line = {"job": job, "wall": wall, "value": [0], "steps": 10, "alone": False, **more}
        records.append(file, [{"run": run, **about}, {"run": run, **line}])
        return load("suite.tables").report(records.Results(file))

    add("1", "a", "R", [2.0, 20.0, 32.0])
    add("1", "a", "python", [1.0, 10.0, 2.0])  # the ratio of the medians is 10
    add("1", "b", "R", [8.0])
    text = add("1", "b", "python", [1.0, 50.0, 50.0])
    assert "| geometric mean | 4 / - |" in text
    assert "goal of 3: a `pfilter` 1,000 (2)." in text
    assert "two at a time" in text
    assert "different runs" not in text
    text = add("2", "a", "python", [1.0])
    assert "| a | 20 / - |" in text
    assert "different runs" in text
    assert "FAILED: grid, b, pfilter, 1,000, R: why" in add("3", "b", "R", [], error="how\nwhy")


def test_a_worker_that_dies_gives_its_reason(load):
    processes = load("suite.processes")
    core = [min(os.sched_getaffinity(0))]
    worker = processes.Worker([sys.executable, "-c", "input(); raise SystemExit('why')"], core)
    with worker, pytest.raises(processes.Failed, match="exit status 1\nwhy"):
        worker.ask("")
