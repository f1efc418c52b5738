"""Running cases in a child process, and in a new one after each crash."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

# The number of cases of each target that the tests run.
CASES = {
    "c": 40, "c-grammar": 40, "rds": 80, "rds-grammar": 300, "rds-model": 16, "text": 200,
    "text-grammar": 200, "xls": 60, "xlsx": 30, "nc": 12, "bake": 30, "checkpoint": 20,
}  # fmt: skip


def first_cases(scale=1):
    return {name: range(int(scale * count)) for name, count in CASES.items()}


def described(faults):
    return "\n".join("{target} {case}: {detail}".format(**fault) for fault in faults)


def run(spans, folder, seconds=60):
    """`spans` gives each target's range of cases. Returns a count of outcomes, and the faults."""
    spans, outcomes, faults = dict(spans), Counter(), []
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), "TMPDIR": str(folder)}
    while words := [f"{name}:{span.start}:{span.stop}" for name, span in spans.items() if span]:
        command = [sys.executable, "-P", "-X", "faulthandler", "-m", "fuzz.cases", *words]
        command += ["--seconds", str(seconds)]
        child = subprocess.run(command, env=env, capture_output=True, text=True, errors="replace")
        reports = [json.loads(line) for line in child.stdout.splitlines()]
        if child.returncode:
            assert reports and "outcome" not in reports[-1], child.stderr
            died = f"the process died with {child.returncode}\n{child.stderr[-3000:]}"
            reports.append(reports[-1] | {"outcome": "fault", "detail": died})
        for report in reports:
            if "outcome" in report:
                name = report["target"]
                outcomes[name, report["outcome"]] += 1
                spans[name] = range(report["case"] + 1, spans[name].stop)
                faults += [report] if report["outcome"] == "fault" else []
    return outcomes, faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Fuzz the C translator and every reader.")
    parser.add_argument("scale", type=float, help="how many times as many cases as the tests run")
    with tempfile.TemporaryDirectory() as folder:
        outcomes, faults = run(first_cases(parser.parse_args().scale), folder)
    for (name, outcome), count in sorted(outcomes.items()):
        print(name, outcome, count)
    sys.exit(described(faults) or None)
