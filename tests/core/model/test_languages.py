"""A language of snippets that is written on the public names alone, and offered by a plugin."""

import io
import math
import pickle
from dataclasses import dataclass

import pytest

import pypomp_core as pomp
from pypomp_core.extend import Snippet, SnippetContext, TranslatedSnippet

DATA = {"time": [1, 2, 3], "y": [0.4, 1.9, 1.1]}
PARAMS = {"x_0": 0.0, "q": 1.0, "sd": 0.5}


@dataclass(frozen=True)
class Tilde(Snippet):
    """`y ~ mean sd` is a normal draw, or in dmeasure its density. `a b` are a chain's rates."""

    text: str
    language = "tilde"

    def translate(self, role: str, context: SnippetContext) -> TranslatedSnippet:
        words = self.text.replace("~", " ").split()
        if unknown := [word for word in words if word != "t" and not context.layout.kind_of(word)]:
            raise pomp.ModelError(f"{role} has the unknown word '{unknown[0]}'.")
        if role == "rate":
            return TranslatedSnippet(lambda **v: [v[word] for word in words])
        name, mean, sd = words
        if role == "dmeasure":
            return TranslatedSnippet(lambda **v: pomp.dnorm(v[name], v[mean], v[sd], log=True))
        return TranslatedSnippet(lambda key, **v: {name: pomp.rnorm(key, v[mean], v[sd])})

    def to_json(self):
        return {"text": self.text}

    @classmethod
    def from_json(cls, record):
        return cls(record["text"])

    def __str__(self):
        return self.text


def walk(step="x ~ x q", **changes):
    parts = {"rprocess": pomp.discrete_time(Tilde(step)), "dmeasure": Tilde("y ~ x sd")}
    return pomp.pomp(DATA, t0=0, params=PARAMS, **parts | changes)


def loglik(model):
    return pomp.logLik(pomp.pfilter(model, Np=50, seed=1)).item()


def test_it_filters_as_the_same_model_in_python_does():
    python = walk(
        rprocess=pomp.discrete_time(lambda x, q, key: {"x": pomp.rnorm(key, x, q)}),
        dmeasure=lambda y, x, sd: pomp.dnorm(y, x, sd, log=True),
    )
    assert loglik(walk()) == loglik(python) == loglik(pickle.loads(pickle.dumps(walk())))
    assert loglik(walk("x ~ x sd")) != loglik(python)


def test_a_saved_result_runs_again_only_with_the_plugin(offer, tmp_path):
    result = pomp.pfilter(walk(), Np=50, seed=1)
    pomp.save(result, path := tmp_path / "walk.nc")
    with pytest.warns(pomp.PompWarning, match="No plugin offers a language named 'tilde'"):
        assert pomp.logLik(pomp.load(path)) == pomp.logLik(result)
    offer(languages={"tilde": Tilde})
    loaded = pomp.load(path)
    assert loaded.model.dmeasure == Tilde("y ~ x sd")
    assert loglik(loaded) == pomp.logLik(result)


@pytest.mark.parametrize(("hold", "mean"), [(False, 200), (True, 0)])
def test_its_rates_keep_their_method_in_a_file(offer, tmp_path, hold, mean):
    offer(languages={"tilde": Tilde})
    births = pomp.gillespie(Tilde("t"), [{"N": 1}], hold=hold)
    model = pomp.pomp(times=[20], t0=0, rprocess=births, params={"N_0": 0})
    pomp.save(model, tmp_path / "births.nc")
    count = pomp.rprocess(pomp.load(tmp_path / "births.nc"), seed=1).item()
    assert abs(count - mean) <= 4 * math.sqrt(mean)


def test_spy_prints_its_text():
    pomp.spy(walk(), file=(text := io.StringIO()))
    assert "dmeasure\n  y ~ x sd" in text.getvalue()


def test_mistakes_are_named():
    with pytest.raises(pomp.ModelError, match="rprocess has the unknown word 'z'"):
        walk("x ~ x z")
    with pytest.raises(pomp.ArgumentError, match="'tilde' takes no globals"):
        walk(globals="double a;")
    with pytest.raises(pomp.ArgumentError, match="all be functions, or all be C code"):
        pomp.gillespie_hl(birth=(Tilde("t"), {"N": 1}))
