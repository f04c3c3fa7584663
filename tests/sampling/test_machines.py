"""GPUs, clusters and processors other than this machine's, with stand-ins for what it lacks."""

import os
import subprocess
import sys

import pytest

import ibi
from ibi.sampling import gpu_trial, platforms, workers
from ibi.sampling.cluster import ranks_by_machine
from tests.systems import ROOT


@pytest.fixture
def with_devices(monkeypatch):
    """OpenMM's Reference platform stands in for each GPU that is named."""

    def install(*names):
        platforms.choose.cache_clear()
        monkeypatch.setattr(platforms, "devices", lambda name: ({"DeviceName": "a card"},) * (name in names))
        monkeypatch.setattr(platforms, "GPU_PLATFORMS", platforms.GPU_PLATFORMS | dict.fromkeys(names, "Reference"))

    yield install
    platforms.choose.cache_clear()


def test_auto_takes_cuda_or_hip_after_a_trial_and_never_opencl(with_devices):
    with_devices("opencl")
    assert platforms.resolve("auto") == "cpu"
    with pytest.raises(ibi.InputError, match=r"cuda12.*cuda13"):
        platforms.resolve("cuda")
    with_devices("opencl", "hip")
    assert platforms.resolve("auto") == "hip"


def test_auto_falls_back_from_a_gpu_that_fails_or_disagrees(with_devices, monkeypatch):
    with_devices("cuda")
    real = gpu_trial.pair_force
    monkeypatch.setattr(
        gpu_trial,
        "pair_force",
        lambda model, tables, excluded: real(
            model, {"trial": (tables["trial"][0], 0.9 * tables["trial"][1])}, excluded
        ),
    )
    assert platforms.choose("auto") == platforms.Choice("cpu", "a trial on Reference gave other forces than the CPU")
    assert gpu_trial.fault_of("No such platform", {}).startswith("failed")


def test_workers_of_one_host_take_different_gpus_whatever_their_ports(monkeypatch):
    ranks = ranks_by_machine(["tcp://a:40002", "tcp://b:40001", "tcp://a:40004"])
    assert ranks == {"tcp://a:40002": 0, "tcp://a:40004": 1, "tcp://b:40001": 0}
    monkeypatch.setattr(platforms, "devices", lambda _: ({"DeviceIndex": "0"}, {"DeviceIndex": "1"}))
    monkeypatch.setenv(platforms.WORKER_RANK, "1")
    assert platforms.device_properties("cuda") == {"DeviceIndex": "1"}


def test_a_dead_parent_is_noticed_where_its_id_does_not_change():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        is_alive = workers._watch(parent.pid, keeps_id=True)
        assert is_alive()
        parent.communicate(b"\n")
    assert not is_alive()


@pytest.mark.slow
def test_the_kernels_compiled_for_a_generic_processor(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    tests = [
        "tests/kernels/test_kernels.py",
        "tests/sampling/test_ewald.py",
        "-k",
        "pair_forces or counts or rock_salt",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *tests],
        cwd=ROOT,
        env=os.environ | generic,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert list(tmp_path.rglob("*.nbc"))
