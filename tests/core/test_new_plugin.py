"""The package that `new-plugin` writes installs, and its model or method works everywhere."""

import contextlib
import importlib
import json
import os
import runpy
import subprocess
import sys
import tomllib
import zipfile

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.cli.main import main

NAME = "My-pop"
WALK = {"rw_sd": {"K": 0.02}, "cooling_fraction_50": 0.5, "Nmif": 2}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(home := tmp_path_factory.mktemp("plugin")):
        assert main(["new-plugin", NAME]) == 0
    return home / NAME


@pytest.fixture(scope="module")
def model(folder):
    """With the package's entry point registered."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        module = importlib.import_module(project["entry-points"]["pypomp_core"][NAME])
        pomp.register_plugin(module, "new")
        yield pomp.load_model(NAME)
        pomp.unregister_plugin("new")


def installed(folder, target):
    """Build the package's wheel and unpack it. Gives the environment in which it is found."""
    pytest.importorskip("setuptools", "70.1")
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(target)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=folder, check=True, capture_output=True)
    with zipfile.ZipFile(next(target.glob("*.whl"))) as wheel:
        wheel.extractall(target)
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(target), *sys.path])}


def test_its_wheel_is_found(folder, tmp_path):
    environment = installed(folder, tmp_path)
    assert (tmp_path / "pypomp_my_pop/counts.csv").is_file()
    command = [sys.executable, "-m", "pypomp_core", "plugins", "--json"]
    rows = json.loads(subprocess.check_output(command, env=environment))
    ours = [(row["kind"], row["problem"]) for row in rows if row["name"] == NAME]
    assert ours == [("model", ""), ("dataset", "")]


def test_its_own_tests_pass(folder, model):
    names = runpy.run_path(str(folder / "tests/test_model.py"))
    assert len([test() for name, test in names.items() if name.startswith("test_")]) == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wpfilter", "enkf", "mop", "eakf"])
def test_the_filters_agree(model, name):
    expected = pomp.logmeanexp(pomp.logLik(pomp.pfilter(model, Np=500, reps=4, seed=1)))
    filtered = getattr(pomp, name)(model, Np=500, seed=1)
    assert float(pomp.logLik(filtered)) == pytest.approx(expected, abs=6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        lambda m: pomp.coef(pomp.ifad(m, 500, Ngrad=1, seed=1, **WALK)),
        lambda m: pomp.coef(pomp.bsmc2(m, Np=500, seed=1)),
        lambda m: pomp.coef(pomp.pmcmc(m, Np=500, Nmcmc=3, proposal=jumps(), seed=1)),
        lambda m: pomp.coef(
            pomp.abc(m, probes(), Nabc=5, scale=[10], epsilon=9, proposal=jumps(), seed=1)
        ),
        lambda m: pomp.logLik(pomp.probe(m, probes(), nsim=100, seed=1)),
        lambda m: pomp.spect(m, kernel_width=3, nsim=100, seed=1).pvals,
        lambda m: pomp.states(pomp.trajectory(m)),
        lambda m: pomp.project(m, [41, 42], Np=500, seed=1).quantiles([0.5], "count"),
        lambda m: pomp.anomalies(pomp.pfilter(m, 500, reps=2), pomp.nbinom_benchmark(m)).anomaly,
        lambda m: pomp.dprocess(pomp.simulate(m, seed=1), log=True),
        lambda m: pomp.dinit(m, pomp.rinit(m, seed=1), log=True),
    ],
)
def test_the_other_verbs_run(model, run):
    assert np.isfinite(run(model)).all()


def jumps():
    return pomp.mvn_diag_rw({"K": 5})


def probes():
    return [pomp.probe_mean("count")]


@pytest.mark.slow
def test_the_commands_run(model, tmp_path, monkeypatch, capsys):
    def run(line):
        assert main([*line.split(), "--seed", "1", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    fitting = f"{NAME} --site south --Np 500 --Nmif 2 --eval-reps 2"
    fitted = run(f"mif {fitting} --out fit.nc")
    assert run("pfilter fit.nc --Np 500")["loglik"] == pytest.approx(fitted["loglik"], abs=1)
    assert len(run(f"search {fitting} --box K=100:300 --starts 2")["table"]) == 2
    assert "K" in run(f"profile {fitting} --over K=100:300:8")["intervals"]
    assert len(run(f"simulate {NAME} --detection 1")["table"]["count"]) == 40


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((bad, "can't name") for bad in ("2sir", "my sir", "../up", "a__b", "sir.py", "", "é")),
        ("measles", "offers a model named 'measles' already"),
        ("UKMeasles", "offers a dataset"),
        ("core", "pypomp_core is installed already"),
        ("taken", "exists already"),
    ],
)
def test_a_name_that_cannot_be_used(name, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").mkdir()
    assert main(["new-plugin", name]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["taken"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((bad, "can't name a method") for bad in ("my-filter", "lambda", "2pf", "coef", "extend")),
        ("wpfilter", "offers a method"),
        ("translate", "offers a command"),
        ("kalman", "offers a result"),
        *((used, "code uses the name") for used in ("mix", "jnp", "super", "SoftFilter")),
    ],
)
def test_a_name_that_a_method_cannot_have(name, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new-plugin", name, "--method"]) == 1
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


# Each script below begins with this, and runs in a process of its own.
PRELUDE = """
import os
import pypomp_core as pomp
from pypomp_core import extend
from pypomp_soft.method import SoftFilterResult

model = pomp.window(pomp.load_model("gompertz"), end=20)

def run(model=model, **how):
    return pomp.soft(model, Np=200, mix=0.3, params=[{"r": 0.1}, {"r": 0.2}], reps=3, seed=1, **how)

def is_as_saved(result):
    return result.to_dataset().identical(pomp.load("one_thread.nc").to_dataset())

def before_each_run(action, filter=extend.Run.filter):
    extend.Run.filter = lambda *args, **how: (action(), filter(*args, **how))[1]
"""
ON_THREADS = """
assert is_as_saved(run(threads=2)) and not is_as_saved(run(resampler="stratified"))
loaded = pomp.load("one_thread.nc")
assert type(loaded) is SoftFilterResult and loaded.survivors.dims == ("set", "rep", "time")
assert is_as_saved(pomp.resume(loaded.isel(rep=[0]), reps=2))
"""
ON_DASK = """
import subprocess, sys
from distributed import Client, LocalCluster

before_each_run(lambda: 1 / 0)  # so no run can be made in this process
where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster, Client(cluster) as client:
    assert is_as_saved(run(executor=client))
    line = "-m pypomp_core soft gompertz --Np 50 --reps 2 --seed 1 --out dask.nc --scheduler"
    before = len(client.get_task_stream())
    subprocess.run([sys.executable, *line.split(), cluster.scheduler_address], check=True)
    assert len(client.get_task_stream()) == before + 2
"""
INTERRUPTED = """
def crash_after_two():
    if sum(name.endswith(".npz") for name in os.listdir("kept")) == 2:
        os._exit(9)

before_each_run(crash_after_two)
run(threads=1, checkpoint="kept")
"""
CARRIED_ON = """
made = []
before_each_run(lambda: made.append(1))
assert is_as_saved(run(checkpoint="kept")) and len(made) == 4
"""
ON_A_PANEL = """
result = run(pomp.panel({"north": model, "south": pomp.window(model, end=10)}))
pomp.save(result, "panel.nc")
south = pomp.load("panel.nc").sel(unit="south")
assert type(south) is SoftFilterResult and south.survivors.shape == (2, 3, 10)
units = pomp.logLik(result, by_unit=True)
assert (pomp.logLik(south) == units.sel(unit="south")).all()
assert (pomp.logLik(result) == units.sum("unit")).all()
"""
HELP = """
import contextlib, sys
from pypomp_core.cli.main import main

for words in (["--help"], ["pfilter", "--help"]):
    with contextlib.suppress(SystemExit):
        main(words)
assert "jax" not in sys.modules
"""


@pytest.mark.slow
class TestAMethodThatIsInstalled:
    @pytest.fixture(scope="class")
    @classmethod
    def home(cls, tmp_path_factory):
        with contextlib.chdir(home := tmp_path_factory.mktemp("method")):
            assert main(["new-plugin", "soft", "--method"]) == 0
        return home

    @pytest.fixture(scope="class")
    @classmethod
    def python(cls, home):
        """Runs Python where the package is installed and a first result has been saved."""
        how = {"cwd": home, "env": installed(home / "soft", home / "site"), "text": True}

        def python(*words, status=0):
            done = subprocess.run([sys.executable, *words], capture_output=True, timeout=300, **how)
            assert done.returncode == status, done.stdout + done.stderr
            return done.stdout

        python("-c", PRELUDE + "pomp.save(run(threads=1), 'one_thread.nc')")
        return python

    def test_its_own_tests_and_examples_pass(self, python):
        words = "-m pytest -W error soft/tests --doctest-modules site/pypomp_soft"
        assert "9 passed" in python(*words.split())

    def test_its_test_of_the_likelihood_fails_if_the_weights_are_dropped(self, python, home):
        source = (home / "soft/pypomp_soft/method.py").read_text()
        planted = source.replace("jnp.log(shares / chances)", "jnp.zeros(context.Np)")
        script = f"import pytest, pypomp_soft.method as m; exec({planted!r}, vars(m)); "
        script += "raise SystemExit(pytest.main(['soft/tests', '-k', 'unbiased and 0.8']))"
        assert "< (4 *" in python("-c", script, status=1)

    @pytest.mark.parametrize("script", [ON_THREADS, ON_A_PANEL], ids=["threads", "panel"])
    def test_it_runs_saves_and_loads(self, python, script):
        python("-c", PRELUDE + script)

    def test_dask_changes_no_bit(self, python):
        pytest.importorskip("distributed")
        assert "<soft: rep: 2, Np=50" in python("-c", PRELUDE + ON_DASK)

    def test_an_interrupted_run_carries_on_with_the_same_bits(self, python):
        python("-c", PRELUDE + INTERRUPTED, status=9)
        python("-c", PRELUDE + CARRIED_ON)

    def test_its_command_gives_what_its_verb_does(self, python):
        line = "-m pypomp_core soft gompertz --Np 100 --mix 0.3 --seed 1 --json"
        (row,) = json.loads(python(*line.split()))["table"]
        call = "pomp.soft(pomp.load_model('gompertz'), Np=100, mix=0.3, seed=1)"
        assert row["loglik"] == float(python("-c", f"{PRELUDE}print(float(pomp.logLik({call})))"))

    def test_help_lists_it_without_importing_jax(self, python):
        assert "soft Run this method of the plugin" in " ".join(python("-c", HELP).split())
