"""Running cases in a child process, and in a new one after each crash."""

import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path


def run(spans, folder):
    """`spans` gives each target's range of cases. Returns a count of outcomes, and the faults."""
    spans, outcomes, faults = dict(spans), Counter(), []
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), "TMPDIR": str(folder)}
    while words := [f"{name}:{span.start}:{span.stop}" for name, span in spans.items() if span]:
        command = [sys.executable, "-P", "-X", "faulthandler", "-m", "fuzz.cases", *words]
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
