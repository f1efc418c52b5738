import shutil
import sys
from pathlib import Path

import pypomp_core as pomp
from support import manual
from support.public import offers
from support.released import interface, record_manual, stored

if "dev" in pomp.__version__:
    sys.exit(f"{pomp.__version__} is a development version. Only a release is recorded.")
folder = Path(__file__).parent / pomp.__version__
shutil.rmtree(folder, ignore_errors=True)
folder.mkdir()
record_manual(folder, manual.texts(), interface.described())
stored.write(folder / "files")
kinds = offers().query("kind == 'result'")["name"]
if missing := [kind for kind in kinds if not (folder / f"files/{kind}.nc").exists()]:
    sys.exit(f"Add a result of each of these kinds to stored.py, and record again: {missing}")
