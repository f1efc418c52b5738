"""The data of Thakkar (2022), which are not in the repository."""

from support import offline


def folder(monkeypatch):
    """Reads datasets from the offline folder. Without the files there, the test is skipped."""
    return offline.folder("thakkar", monkeypatch)
