"""The built-in plugins pass the suite that a stranger's does."""

import json

import pytest

import pypomp_core as pomp
from pypomp_core import testing
from support import R_NUMBERS, polio, slow, thakkar

QUICK = {"gompertz", "systematic"}
OFFERS = pomp.list_plugins().query("plugin == 'pypomp-core:builtins'")
EXAMPLES = json.loads((R_NUMBERS / "examples.json").read_text(encoding="utf-8"))
WITHOUT_DATA = {"blowflies": "blowflies1", "ebola": "ebola"}


def built_in(*kinds):
    return [
        name if name in QUICK else slow(name)
        for name, kind in OFFERS[["name", "kind"]].values
        if kind in kinds
    ]


@pytest.mark.parametrize("name", built_in("model"))
def test_a_model_conforms(name, monkeypatch):
    if name == "tsir":
        thakkar.folder(monkeypatch)
    options = EXAMPLES[WITHOUT_DATA[name]]["options"] if name in WITHOUT_DATA else {}
    given = {"data": options["data"]} if options else {}
    model = polio.load(pomp.load_model) if name == "polio" else pomp.load_model(name, **given)
    report = testing.assert_conforms(model, seed=1)
    print(name, report)
    assert report.to_dataframe().set_index("check")["status"]["measurement"] == "passed"


@pytest.mark.parametrize("name", built_in("sampler", "resampler"))
def test_a_sampler_or_resampler_conforms(name):
    try:
        report = testing.assert_conforms(name, seed=1)
    except pomp.PluginError as absent:
        if name != "native":
            raise
        pytest.skip(str(absent))
    assert set(report.to_dataframe()["status"]) == {"passed"}
