"""Asking a live R for its filters."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import pypomp_core as pomp
from pypomp_compat.checking.cases import Case
from pypomp_core.base.storage import PathLike

# Nothing is pasted into this text: the file's name and the settings arrive in other ways.
_SCRIPT = """
suppressMessages(library(pomp))
given <- as.numeric(commandArgs(trailingOnly = TRUE))
found <- tryCatch(list(readRDS("saved")), error = function(e) {
  mget(suppressWarnings(load("saved", envir = place <- new.env())), place)
})
if (nzchar(name <- Sys.getenv("PYPOMP_OBJECT"))) found <- found[name]
model <- Find(function(x) is(x, "pomp"), unlist(found))
set.seed(given[3])
rows <- replicate(given[2], cond_logLik(pfilter(as(model, "pomp"), Np = given[1])))
writeBin(as.numeric(rows), "conditional")
"""


def live_filters(
    path: PathLike, name: str, model: pomp.Pomp, Np: int, reps: int, seed: int
) -> Case:
    """Run filters in R. R compiles and runs the file's code, so this is done only on request."""
    if (program := shutil.which("Rscript")) is None:
        raise pomp.ArgumentError("Rscript is not on the PATH. Give R's numbers in logliks=.")
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(Path(path).expanduser(), Path(folder, "saved"))
        Path(folder, "filters.R").write_text(_SCRIPT)
        done = subprocess.run(
            [program, "filters.R", str(Np), str(reps), str(seed % 2**31)],
            cwd=folder,
            env={**os.environ, "PYPOMP_OBJECT": name},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise pomp.RunError(f"R could not filter {path}. It said: {done.stderr.strip()[-800:]}")
        conditional = np.fromfile(Path(folder, "conditional")).reshape(reps, -1)
    return Case(model, conditional.sum(axis=1), Np, conditional)
