import json
import shutil
import sys
from pathlib import Path

import pypomp_core as pomp
from support.released import interface, stored

folder = Path(__file__).parent / pomp.__version__
folder.mkdir(exist_ok=True)
(folder / "interface.json").write_text(json.dumps(interface.described(), indent=0) + "\n")
if "--files" in sys.argv:
    shutil.rmtree(folder / "files", ignore_errors=True)
    stored.write(folder / "files")
