import os

import psutil
import pytest

import pypomp_core as pomp
from pypomp_core.base import cgroups, limits

JOB = "system.slice/slurmstepd.scope/job_7"
OLD_JOB = "slurm/uid_1000/job_7"
UNLIMITED = "9223372036854771712"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One of 64 cores, whose control groups are the given files."""

    def set_up(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("PYPOMP_MAX_MEMORY_GB", raising=False)
    limits._installed.cache_clear()
    limits._core_quotas.cache_clear()
    yield set_up
    limits._installed.cache_clear()
    limits._core_quotas.cache_clear()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 10**9, "cpu.max": "250000 100000"}),
        (
            f"0::/{JOB}/step_0/user/task_0",
            {
                "system.slice/memory.max": 5 * 10**9,
                f"{JOB}/memory.max": 10**9,
                f"{JOB}/step_0/cpu.max": "300000 100000",
                f"{JOB}/step_0/user/task_0/memory.max": "max",
                f"{JOB}/step_0/user/task_0/cpu.max": "max 100000",
                f"{JOB}0/memory.max": 1,  # another job
            },
        ),
        (
            f"5:memory:/{OLD_JOB}/step_0\n4:cpuacct,cpu:/{OLD_JOB}/step_0\n3:cpuset:/other\n0::/",
            {
                "memory/memory.limit_in_bytes": UNLIMITED,
                f"memory/{OLD_JOB}/memory.limit_in_bytes": 10**9,
                f"memory/{OLD_JOB}/step_0/memory.limit_in_bytes": UNLIMITED,
                f"cpu/{OLD_JOB}/cpu.cfs_quota_us": 150000,
                f"cpu/{OLD_JOB}/cpu.cfs_period_us": 50000,
                f"cpu/{OLD_JOB}/step_0/cpu.cfs_quota_us": -1,
                f"cpu/{OLD_JOB}/step_0/cpu.cfs_period_us": 100000,
                "cpu/other/cpu.cfs_quota_us": 1,
                "cpu/other/cpu.cfs_period_us": 1,
            },
        ),
        (
            "5:memory:/docker/abc\n4:cpu,cpuacct:/docker/abc",  # mounted as if it were the top
            {
                "memory/memory.limit_in_bytes": 10**9,
                "cpu/cpu.cfs_quota_us": 300000,
                "cpu/cpu.cfs_period_us": 100000,
            },
        ),
    ],
    ids=["container", "slurm", "slurm on version 1", "container on version 1"],
)
def test_a_job_has_the_least_of_its_groups_limits(machine, membership, files):
    machine(membership, files)
    assert limits.cores() == 3
    with pytest.raises(pomp.LimitError, match="the limit is 0.8 GB"):
        limits.check_memory(0.9e9, "A filter")


def test_without_groups_the_limits_are_the_machine_s(machine):
    assert (limits.cores(), limits._installed()) == (64, psutil.virtual_memory().total)


def test_the_quota_of_cores_is_read_once(machine):
    for quota in (200000, 500000):
        machine("0::/", {"cpu.max": f"{quota} 100000"})
        assert limits.cores() == 2
