import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files, which may not be copied into the project."""
    folder = os.environ.get("BAYESMORT_DATA")
    if not folder:
        pytest.skip("needs the real data: set BAYESMORT_DATA to their folder (docs/validation.md lists the files)")
    return Path(folder)
