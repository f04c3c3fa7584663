"""Which OpenMM platform runs a simulation."""

import contextlib
import multiprocessing
import re
import sys
from functools import cache

from ibi.core.errors import InputError

GPU_PLATFORMS = {"cuda": "CUDA", "hip": "HIP", "opencl": "OpenCL"}

_NOT_A_GPU = re.compile(r"cpu|pthread|portable computing|llvmpipe|xeon|core\(tm\)", re.IGNORECASE)


@cache
def devices(platform: str) -> tuple[dict[str, str], ...]:
    """The devices OpenMM finds for 'cuda', 'hip' or 'opencl'."""
    import openmm

    try:
        return tuple(dict(device) for device in openmm.Platform.getPlatform(GPU_PLATFORMS[platform]).getDevices())
    except openmm.OpenMMException:
        return ()


def _gpus(platform: str) -> list[dict[str, str]]:
    return [device for device in devices(platform) if not _NOT_A_GPU.search(" ".join(device.values()))]


def resolve(platform: str) -> str:
    """'auto' becomes the first platform with a real GPU, or 'cpu'."""
    if platform == "auto":
        return next((name for name in GPU_PLATFORMS if _gpus(name)), "cpu")
    if platform in GPU_PLATFORMS and not devices(platform):
        raise InputError(f"OpenMM finds no {GPU_PLATFORMS[platform]} device here. Use the platform 'auto' or 'cpu'.")
    return platform


def usable_devices(platform: str) -> list[dict[str, str]]:
    return _gpus(platform) or list(devices(platform))


def device_properties(platform: str) -> dict[str, str]:
    """Context properties that put this worker on its own device."""
    found = usable_devices(platform)
    name = multiprocessing.current_process().name
    if "distributed" in sys.modules:
        with contextlib.suppress(ValueError):  # raised outside a Dask worker
            name = str(sys.modules["distributed"].get_worker().name)
    number = re.search(r"\d+$", name)  # the workers of one machine are numbered in turn
    device = found[int(number[0]) % len(found) if number else 0]
    return {key: device[key] for key in ("DeviceIndex", "OpenCLPlatformIndex") if key in device}
