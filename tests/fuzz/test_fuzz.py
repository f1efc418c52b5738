import os
import sys
import warnings

import pytest

import pypomp_core as pomp
from fuzz import campaign

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the caps need POSIX")


@pytest.mark.slow
def test_the_only_outcomes_are_a_result_and_our_error(tmp_path):
    outcomes, faults = campaign.run(campaign.first_cases(), tmp_path)
    assert not faults, campaign.described(faults[:5])
    for name, count in campaign.CASES.items():
        assert outcomes[name, "result"] and outcomes[name, "refusal"]
        assert outcomes[name, "result"] + outcomes[name, "refusal"] == count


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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_each_kind_of_planted_fault_is_caught(tmp_path):
    _, faults = campaign.run({"fuzz.test_fuzz:planted": range(len(PLANTED))}, tmp_path, seconds=1)
    assert all(sign in fault["detail"] for sign, fault in zip(PLANTED, faults, strict=True))
