import json
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import translate
from pypomp_core.cli.main import main
from support import R_FILES, stages
from support.snippets import model_of, stepped

LONDON = str(R_FILES / "london.rds")
PORT = f"{Path(stages.__file__).with_name('ports.py')}:by_hand"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_json(capsys, *words, status=0):
    capsys.readouterr()
    assert main([*map(str, words), "--seed", "1", "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_the_translated_file_gives_the_same_bits_and_is_not_overwritten(capsys):
    assert main(["translate", LONDON]) == 0
    quick = ("--Np", 256, "--reps", 1)
    names = (
        LONDON,
        "london.py:model",
        R_FILES / "workspace.rda",
        f"{R_FILES}/workspace.rda:london",
    )
    assert len({as_json(capsys, "pfilter", name, *quick)["loglik"] for name in names}) == 1
    assert "force = R0 * (gamma + mu) * season" in Path("london.py").read_text()
    Path("london.py").write_text("# mine")
    assert main(["translate", LONDON]) == 1 and "--force" in capsys.readouterr().err
    assert Path("london.py").read_text() == "# mine"


def test_a_translation_keeps_comments_loops_and_userdata():
    model = stages.model()
    Path("stages.py").write_text(text := translate(model))
    assert "# each stage feeds the next, or dies" in text
    copies = (runpy.run_path("stages.py")["model"], pickle.loads(pickle.dumps(model)), model)
    assert len({pomp.logLik(pomp.pfilter(copy, 200, seed=1)).item() for copy in copies}) == 1

    looping = model_of("while (unif_rand() < 0.7) for (int i = 0; i < y; i++) x += rpois(a);")
    Path("loops.py").write_text(translate(looping))
    rows = np.arange(30).reshape(10, 3)
    assert (stepped(runpy.run_path("loops.py")["model"], rows) == stepped(looping, rows)).all()


def test_params_from_a_file(capsys):
    words = ("pfilter", LONDON, "--Np", 256, "--reps", 1, "--params")
    one = as_json(
        capsys, *words, R_FILES / "mles_write_csv2.csv", "--row", "Leeds", "--set", "psi=.2"
    )
    assert (one["params"]["R0"], one["params"]["psi"]) == (47.8, 0.2)
    assert as_json(capsys, *words, R_FILES / "london_dput.txt")["params"]["R0"] == 56.8
    many = as_json(capsys, *words, R_FILES / "baked.rds")["table"]
    assert [row["set"] for row in many] == ["Bedwellty", "Birmingham", "Bradford"]


@pytest.mark.slow
def test_crosscheck_on_r_s_saved_filters(capsys):
    # One filter's sd is about 3.3, so fewer than 10 of ours are expected to be too noisy to tell.
    words = ("crosscheck", R_FILES / "hastings_pfilter_list.rds", "--reps", 30, "--plot", "gap.png")
    found = as_json(capsys, *words)
    assert (found["verdict"], found["r_reps"], found["Np"]) == ("agree", 8, 2000)
    assert Path("gap.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_exit_status_gives_the_verdict(capsys):
    from support import ports

    pomp.save(ports.in_c(), "model.nc")
    words = ("crosscheck", "model.nc", "--Np", 256)
    assert as_json(capsys, *words, status=4)["verdict"] == "too noisy"
    Path("from.rds.py").write_text("import pypomp_core\nmodel = pypomp_core.load('model.nc')")
    assert as_json(capsys, "crosscheck", "from.rds.py:model", "--Np", 256, status=4)["reps"] == 20
    wrong = as_json(capsys, *words, "--model", PORT, "--mistake", "lost_accumulator", status=3)
    assert (wrong["verdict"], wrong["component"]) == ("differ", "accumvars")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["pfilter", f"{R_FILES}/workspace.rda:lundon"], "Did you mean 'london'"),
        (["pfilter", f"{R_FILES}/baked.rds"], "DataFrame, not a model"),
        (["pfilter", LONDON, "--row", "Leeds"], "none is given"),
        (["translate", "measles"], "Python already"),
        (["crosscheck", LONDON, "--plot", "gap.txt"], "must end in .png"),
        (["crosscheck", "absent.rds"], "absent.rds"),
    ],
)
def test_errors(capsys, words, message):
    assert main(words) == 1
    assert message in capsys.readouterr().err
