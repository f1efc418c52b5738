import os
import sys
import warnings

import pytest

import pypomp_core as pomp
from fuzz import campaign

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the caps need POSIX")

SCALE = float(os.environ.get("FUZZ_SCALE", 1))
CASES = {
    "c": 40, "c-grammar": 40, "rds": 80, "rds-grammar": 300, "rds-model": 16, "text": 200,
    "text-grammar": 200, "xls": 60, "xlsx": 30, "nc": 12, "bake": 30, "checkpoint": 20,
}  # fmt: skip


def test_the_only_outcomes_are_a_result_and_our_error(tmp_path):
    outcomes, faults = campaign.run({n: range(int(SCALE * k)) for n, k in CASES.items()}, tmp_path)
    assert not faults, "\n".join("{target} {case}: {detail}".format(**f) for f in faults[:5])
    for name, count in CASES.items():
        assert outcomes[name, "result"] and outcomes[name, "refusal"]
        assert outcomes[name, "result"] + outcomes[name, "refusal"] == int(SCALE * count)


def hang():
    while True:
        pass


def hidden_blow_up():
    try:
        bytearray(1 << 31)
    except MemoryError as error:
        raise pomp.FileError("The file is damaged.") from error


PLANTED = {
    "KeyError": lambda: {}["absent"],
    "isn't ours": lambda: warnings.warn("stray", stacklevel=1),
    "Hang": hang,
    "MemoryError": hidden_blow_up,
    "died with 3": lambda: os._exit(3),
}
_waiting = iter(PLANTED.values())


def planted(rng, folder):
    return next(_waiting)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_each_kind_of_planted_fault_is_caught(tmp_path, monkeypatch):
    monkeypatch.setenv("FUZZ_SECONDS", "1")
    _, faults = campaign.run({"fuzz.test_fuzz:planted": range(len(PLANTED))}, tmp_path)
    assert all(sign in fault["detail"] for sign, fault in zip(PLANTED, faults, strict=True))
