import shutil
from pathlib import Path

import pytest

INPUTS = Path(__file__).parent / "inputs"


@pytest.fixture
def fault(tmp_path):
    """Copies the files of that fault into the test's folder."""
    return lambda name: shutil.copytree(INPUTS / name, tmp_path, dirs_exist_ok=True)
