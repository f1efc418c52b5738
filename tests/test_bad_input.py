"""Mistakes that cut across the verbs and readers. The rest stand with each part's tests."""

import gzip
import lzma
import os
import struct
import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat import crosscheck, read_covariates, read_data, read_params, read_rds
from support import R_FILES

WALK = {"rw_sd": {"a": 0.01}, "cooling_fraction_50": 0.5}
FILTERS = {
    "pfilter": lambda m: pomp.pfilter(m, Np=8, seed=1),
    "wpfilter": lambda m: pomp.wpfilter(m, Np=8, seed=1),
    "mif": lambda m: pomp.mif(m, Np=8, seed=1, **WALK),
    "pmcmc": lambda m: pomp.pmcmc(m, Np=8, proposal=pomp.mvn_diag_rw({"a": 0.01}), seed=1),
    "bsmc2": lambda m: pomp.bsmc2(m, Np=8, seed=1),
    "mop": lambda m: pomp.mop(m, Np=8, seed=1),
    "ifad": lambda m: pomp.ifad(m, Np=8, Nmif=1, Ngrad=1, seed=1, **WALK),
    "polish": lambda m: pomp.polish(m, Np=8, Npolish=1, pars="a", max_sd=1, seed=1),
    "search": lambda m: pomp.search(m, Np=8, Nmif=1, seed=1, **WALK),
    "profile": lambda m: pomp.profile(m, {"x_0": [0, 1]}, Np=8, Nmif=1, seed=1, **WALK),
    "slice": lambda m: pomp.slice(m, {"a": [0, 1]}, Np=8, seed=1),
    "traj_objfun": lambda m: pomp.traj_objfun(m, est="a")([0.5]),
}


@pytest.fixture(scope="module")
def counting():
    """The log density is minus the steps taken since the last observation, less y."""
    return pomp.pomp(
        {"time": [1, 2, 3, 4], "y": [0, 0, 0, 0]},
        t0=0,
        rprocess=pomp.discrete_time(lambda x: {"x": x + 1}),
        skeleton=pomp.map(lambda x: {"x": x + 1}),
        dmeasure=lambda y, x, a: -x - y + 0 * a,
        rprior=lambda key: {"a": pomp.rnorm(key)},
        accumvars="x",
        params={"a": 0.5, "x_0": 0},
    )


@pytest.mark.slow
@pytest.mark.parametrize("verb", FILTERS)
def test_an_unhandled_missing_observation_is_one_error_in_every_verb(counting, verb):
    gappy = pomp.pomp(counting, data={"time": [1, 2, 3, 4], "y": [0, np.nan, 0, 0]})
    with pytest.raises(pomp.RunError, match=r"NaN at time 2\. .*missing.*jnp.isnan\(y\)"):
        FILTERS[verb](gappy)


@pytest.mark.parametrize("verb", ["wpfilter", "mif", "pmcmc", "bsmc2", "mop"])
def test_off_the_grid_every_filter_takes_r_s_steps(counting, verb):
    with pytest.warns(pomp.PompWarning, match="step differently"):
        model = pomp.pomp(counting, data={"time": [1.5, 3, 4.5, 6], "y": [0, 0, 0, 0]})
    assert pomp.logLik(FILTERS[verb](model)) == pytest.approx(-4)  # a simulation takes 6


def test_an_error_leaves_the_model_and_earlier_results_usable(counting):
    first = FILTERS["mif"](counting)
    before = first.to_dataset().copy(deep=True)
    for spoilt in ({"Np": 0}, {"data": {"time": [1, 2, 3, 4], "y": [0, np.nan, 0, 0]}}):
        with pytest.raises(pomp.PompError):
            pomp.mif(first, **spoilt)
    assert first.to_dataset().identical(before)
    assert FILTERS["mif"](counting).to_dataset().identical(before)
    assert pomp.logLik(pomp.resume(first, seed=2)) == -4


def test_a_nan_state_that_dmeasure_guards_against_gives_the_guard_s_value(counting):
    with pytest.warns(pomp.PompWarning, match="state x was NaN, first at time 2"):
        result = pomp.pfilter(
            counting,
            Np=8,
            rprocess=pomp.discrete_time(lambda x, t: {"x": jnp.where(t == 1, jnp.nan, x + 1)}),
            dmeasure=lambda x: jnp.where(jnp.isnan(x), -5.0, -x),
        )
    assert pomp.cond_logLik(result).values.tolist() == [-1, -5, -1, -1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dmeasure": lambda xx: -xx}, "asks for 'xx'.*Did you mean 'x'"),
        ({"dmeasure": lambda rain: -rain}, "asks for 'rain'"),
        ({"data": {"time": [1], "yy": [0]}}, "'y'.*Did you mean 'yy'"),
        ({"Nmif": -1}, "Nmif must be"),
    ],
    ids=["a misspelt state", "a missing covariate", "a missing observable", "Nmif"],
)
def test_a_mistake_is_named(counting, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.mif(counting, Np=8, **WALK, **changes)


UNTIDY = (
    'Relevé du comté\r\n# as sent\r\n\r\n time ; a ; décès \r\n1;"0,5";NA\r\n;;\r\n2;1,25;3\r\n\r\n'
)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig"])
def test_an_untidy_file_is_the_clean_table_in_every_reader(tmp_path, encoding):
    (path := tmp_path / "table.csv").write_bytes(UNTIDY.encode(encoding))
    values = [[0.5, np.nan], [1.25, 3]]
    for table in (
        read_data(path),
        read_params(path).drop(columns="time"),
        pomp.obs(pomp.pomp(path, t0=0)).to_pandas(),
        pd.DataFrame((covar := read_covariates(path)).values, covar.times, covar.names),
    ):
        assert (list(table), list(table.index)) == (["a", "décès"], [1, 2])
        np.testing.assert_array_equal(table, values)


def renamed(name, old, new, folder):
    """A copy of one of R's files, with another text in place of a string."""
    old, new = (struct.pack(">i", len(text)) + text.encode() for text in (old, new))
    contents = (gzip if name.endswith(".rds") else lzma).decompress((R_FILES / name).read_bytes())
    assert old in contents
    (folder / name).write_bytes(contents.replace(old, new))
    return folder / name


def test_an_r_object_that_we_do_not_support_is_named(tmp_path):
    with pytest.raises(pomp.FileError, match="class 'spatPomp', which is not supported"):
        read_rds(renamed("r_functions.rds", "pomp", "spatPomp", tmp_path))
    start = b"X\n" + struct.pack(">3i", 2, 0x040202, 0x020300)
    (path := tmp_path / "global.rds").write_bytes(start + struct.pack(">i", 253))
    with pytest.raises(pomp.FileError, match="holds an R environment"):
        read_rds(path)


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for R is a shell script")
def test_a_label_never_becomes_code_in_the_call_to_rscript(tmp_path, monkeypatch):
    """A stand-in for R says what it was given."""
    label = """=<b>'x'");q("no") $(y)"""
    stand_in = tmp_path / "Rscript"
    stand_in.write_text(
        '#!/bin/sh\nprintf %s "$PYPOMP_OBJECT" > "$0.label"\n'
        '{ echo "$@"; cat "$1"; } > "$0.code"\nexit 1\n'
    )
    stand_in.chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(pomp.RunError, match="R could not filter"):
        crosscheck(f"{renamed('workspace.rda', 'london', label, tmp_path)}:{label}", rscript=True)
    assert (tmp_path / "Rscript.label").read_text() == label
    code = (tmp_path / "Rscript.code").read_text()
    assert "pfilter(" in code and "<b>" not in code
