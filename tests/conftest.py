import json
import shutil
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from ibi.cli.main import main
from tests import systems

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
threadpool_limits(1, user_api="blas")  # the tests run side by side


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        systems.require(shutil.which(mark.args[0]), mark.args[0])


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """The command line, in this process. Any exception but an exit fails the test."""

    def run(*arguments):
        with pytest.raises(SystemExit) as leaving:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        code = leaving.value.code or 0
        return SimpleNamespace(
            code=code, out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None
        )

    return run


@pytest.fixture
def outside_data():
    systems.require(systems.OUTSIDE_DATA.is_dir(), "the folder of published data, IBI_DATA,")
    return systems.OUTSIDE_DATA


@pytest.fixture
def gas_recipe(tmp_path):
    return systems.gas_recipe(tmp_path)
