import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pypomp_core as pomp
from pypomp_compat import crosscheck
from pypomp_compat.checking import inputs
from support import R_NUMBERS, ports

MISTAKES = {
    "late_times": "times",
    "early_t0": "times",
    "zero_for_na": "data",
    "shifted_covariate": "covariates",
    "stepped_covariate": "covariates",
    "typo": "parameters",
    "lost_accumulator": "accumvars",
    "long_steps": "steps",
    "fixed_start": "rinit",
    "wrong_share": "rinit",
    "variance_for_sd": "dmeasure",
    "missing_penalised": "dmeasure",
    "rate_for_scale": "rprocess",
    "rate_for_prob": "rprocess",
    "no_imports": "rprocess",
    "no_noise": "rprocess",
    "wrong_flow": "rprocess",
    "narrow_reports": "rmeasure",
}


@pytest.fixture(scope="module")
def original():
    return ports.in_c()


@pytest.fixture(scope="module")
def filters(original):
    return pomp.pfilter(original, Np=256, reps=10, seed=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The first interval")
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_is_blamed_on_its_component_alone(filters, mistake):
    check = crosscheck(filters, ports.by_hand(mistake), seed=2)
    assert (check.verdict, check.component) == ("differ", MISTAKES[mistake])
    assert check.findings.query("outcome == 'differs'").index.tolist() == [MISTAKES[mistake]]


def test_a_correct_port_agrees(filters):
    check = crosscheck(filters, ports.by_hand(), seed=2)
    assert (check.verdict, check.component, check.first_time) == ("agree", None, None)
    assert check.findings["outcome"].tolist() == ["same"] * 11


@pytest.mark.parametrize(
    ("scales", "outcome"),
    [
        ({"log": ["Beta", "k"], "logit": "rho"}, "same"),
        ({"log": ["Beta", "rho"]}, "differs"),
        ({"logit": "rho"}, "differs"),
        ({}, "skipped"),
    ],
)
def test_the_transforms_are_compared(original, scales, outcome):
    r = pomp.pomp(original, partrans=pomp.parameter_trans(log="Beta", logit="rho"))
    port = pomp.pomp(ports.by_hand("typo"), partrans=pomp.parameter_trans(**scales))
    assert inputs.transforms(r, pomp.pomp(port, params={"Beta": 1})).outcome == outcome


def test_the_first_time_at_which_they_part(original):
    check = crosscheck(original, ports.by_hand("missing_penalised"), Np=256, seed=2)
    assert check.first_time == ports.TIMES[6]
    assert "first part at time 0.58333" in repr(check) and "R's model, run here" in repr(check)
    assert "dmeasure differs At time" in check._repr_html_()
    assert check.plot()[0].get_title() == "differ: dmeasure"


@pytest.mark.slow
@pytest.mark.parametrize("Np", [256, 32], ids=["equal Np", "unequal Np"])
def test_false_alarms_keep_to_the_level(original, Np):
    theirs = pomp.logLik(pomp.pfilter(original, Np=Np, reps=2000, seed=3)).values.reshape(200, 10)
    p_values = [
        crosscheck(original, logliks=pd.DataFrame({"logLik": row, "Np": Np}), Np=256, seed=seed)
        .summary()["p_value"]
        .item()
        for seed, row in enumerate(theirs)
    ]
    for level in (0.01, 0.05, 0.2):
        alarms = int(np.sum(np.array(p_values) < level))
        assert stats.binomtest(alarms, 200, level, alternative="greater").pvalue > 0.005
    assert Np != 256 or stats.kstest(p_values, "uniform").pvalue > 0.005


def test_false_alarms_in_the_comparison_of_draws_keep_to_the_level():
    from pypomp_compat.checking.ranks import contrast

    rng = np.random.default_rng(1)
    means = np.geomspace(1e-3, 50, 60)[:, None]
    null = [contrast(*rng.poisson(means, (2, 60, 40)) * 1.0).p_value for _ in range(400)]
    assert np.mean(np.array(null) < 0.05) <= 0.07
    a, b = rng.poisson(means, (2, 60, 40)) * 1.0
    b[17] += 3
    assert contrast(a, b).p_value < 1e-9 and contrast(a, b).worst == 17


@pytest.mark.slow
def test_unequal_particle_counts_are_allowed_for(original):
    few = pomp.logLik(pomp.pfilter(original, Np=32, reps=400, seed=4)).values
    check = crosscheck(original, logliks=few, Np=2048, reps=40, seed=5)
    ours = check.to_dataset()["logliks"].values
    assert stats.ttest_ind(few, ours, equal_var=False).pvalue < 1e-4  # the plain means do differ
    assert check.verdict == "agree"


def test_a_gap_in_the_likelihood_alone_is_found(original, filters):
    check = crosscheck(original, logliks=pomp.logLik(filters).values + 3, Np=256, seed=1)
    assert (check.verdict, check.component) == ("differ", None)
    assert check.summary()["difference"].item() == pytest.approx(-3, abs=0.7)


@pytest.mark.parametrize("logliks", [[-90.0, -70, -80, -60], [-80.0], [-np.inf, -80, -60], None])
def test_too_noisy(original, logliks):
    check = crosscheck(original, logliks=logliks, Np=256, seed=1)
    assert check.verdict == "too noisy"
    assert ("nothing of R's" if logliks is None else "more filters") in repr(check)
    assert repr(check).startswith("nothing to compare") == (logliks is None)


def test_a_table_of_estimates_is_checked_row_by_row(original):
    table = pomp.pfilter(
        original, 256, params=[{"rho": 0.3}, {"rho": 0.5}], reps=20, seed=1
    ).summary()
    assert crosscheck(original, logliks=table, Np=256, seed=1).verdict == "agree"
    table["rho"] = table["rho"].values[::-1]
    assert crosscheck(original, logliks=table, Np=256, seed=1).verdict == "differ"


@pytest.mark.slow
def test_a_port_that_fails_differs(filters):
    port = pomp.pomp(ports.by_hand(), dmeasure=lambda cases, H: -((cases - H) ** 2))
    check = crosscheck(filters, port, seed=1)
    assert check.component == "dmeasure" and "is missing" in check.findings.at["pfilter", "detail"]


def test_states_under_other_names_are_skipped_and_not_passed(filters):
    port = pomp.pomp(
        ports.by_hand(), rinit=lambda: {"x": 1}, rprocess=pomp.euler(lambda x: {"x": x}, 1 / 36),
        dmeasure=lambda x: -x, rmeasure=None, accumvars=None,
    )  # fmt: skip
    check = crosscheck(filters, port, seed=1)
    assert check.verdict == "differ"
    assert check.findings["outcome"].iloc[-5:-1].tolist() == ["skipped"] * 4


def test_it_is_saved_whole(filters, tmp_path):
    check = crosscheck(filters, ports.by_hand("typo"), seed=2)
    pomp.save(check, tmp_path / "check.nc")
    back = pomp.load(tmp_path / "check.nc")
    assert repr(back) == repr(check) and back.to_dataframe().equals(check.to_dataframe())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"false_alarm": 1}, "between 0 and 1"),
        ({"reps": 2}, "3 or more"),
        ({"rscript": True}, "needs the path"),
        ({"row": "London"}, "none is given"),
        ({"logliks": R_NUMBERS / "logliks.csv"}, "several labels in 'town'"),
        ({"logliks": R_NUMBERS / "logliks.csv", "row": "Lundon"}, "Did you mean 'London'"),
        ({"logliks": pd.DataFrame({"a": [1.0], "b": [2.0]})}, "needs a column logLik"),
        ({"logliks": pd.DataFrame({"logLik": [-80.0], "rho": ["high"]})}, "table's rho"),
    ],
)
def test_bad_arguments(original, options, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        crosscheck(original, **options)


def test_a_live_r_with_an_awkward_file_name(made_by_r, tmp_path):
    path = shutil.copy(made_by_r / "stages.rds", tmp_path / "-e 'q(\"no\")' $x =1.rds")
    check = crosscheck(path, rscript=True, Np=200, seed=1)
    assert check.verdict == "agree" and check.summary()["r_reps"].item() == 10
    named = crosscheck(f"{made_by_r}/results.rda:full", rscript=True, Np=200, seed=1)
    assert named.summary()["r_loglik"].item() == check.summary()["r_loglik"].item()
