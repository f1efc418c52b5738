import pandas as pd
import pytest

from support import live_r, stages


@pytest.fixture(scope="session")
def made_by_r(tmp_path_factory):
    """A folder of objects that a live R has just saved."""
    folder = tmp_path_factory.mktemp("r")
    for name, text in stages.SNIPPETS.items():
        (folder / name).write_text(text)
    data = pd.DataFrame({"time": range(1, 13), "seen": stages.SEEN, "left": stages.LEFT})
    data.to_csv(folder / "data.csv", index=False)
    pd.DataFrame([stages.PARAMS]).to_csv(folder / "params.csv", index=False)
    live_r.run("saved_objects.R", folder)
    return folder
