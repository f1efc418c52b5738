"""The polio data, which are not in the repository."""

import pytest

from support import offline


def load(loader, **options):
    """`loader("polio")` on the offline folder. Without the files there, the test is skipped."""
    with pytest.MonkeyPatch.context() as patch:
        offline.folder("polio", patch)
        return loader("polio", **options)
