"""Which OpenMM platform runs a simulation."""

import multiprocessing
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from ibi.core.errors import InputError

GPU_PLATFORMS = {"cuda": "CUDA", "hip": "HIP", "opencl": "OpenCL"}
WORKER_RANK = "IBI_WORKER_RANK"  # among the workers of one machine; a cluster sets it

# OpenCL is never chosen: a laptop's integrated graphics offer it too, and one worker there is slower than the cores.
_EXTRAS = {"cuda": ("cuda12", "cuda13"), "hip": ("hip6", "hip7")}
_NOT_A_GPU = re.compile(r"cpu|pthread|portable computing|llvmpipe|xeon|core\(tm\)", re.IGNORECASE)


@dataclass(frozen=True)
class Choice:
    platform: str
    reason: str = ""  # for `auto`


@cache
def devices(platform: str) -> tuple[dict[str, str], ...]:
    """The devices OpenMM finds for 'cuda', 'hip' or 'opencl'."""
    import openmm

    try:
        return tuple(dict(device) for device in openmm.Platform.getPlatform(GPU_PLATFORMS[platform]).getDevices())
    except openmm.OpenMMException:
        return ()


@cache
def choose(platform: str) -> Choice:
    """'auto' becomes CUDA or HIP if a trial there agrees with the CPU, and else 'cpu'."""
    if platform in GPU_PLATFORMS and not devices(platform):
        commands = " or ".join(f'pip install ".[{name}]"' for name in _EXTRAS.get(platform, ()))
        extra = " Check its driver."
        if commands:
            extra += f" PyPI's OpenMM also needs an extra for it: {commands}."
        raise InputError(f"OpenMM finds no {GPU_PLATFORMS[platform]} device here.{extra} Or use the platform 'cpu'.")
    if platform != "auto":
        return Choice(platform)
    faults = []
    for name in (name for name in _EXTRAS if devices(name)):
        from ibi.sampling.gpu_trial import fault_of

        if not (fault := fault_of(GPU_PLATFORMS[name], device_properties(name))):
            return Choice(name, "a trial step there agreed with the CPU")
        faults.append(f"a trial on {GPU_PLATFORMS[name]} {fault}")
    return Choice("cpu", "; ".join(faults) or "OpenMM has no CUDA or HIP device here")


def resolve(platform: str) -> str:
    return choose(platform).platform


def usable_devices(platform: str) -> list[dict[str, str]]:
    present = devices(platform)
    return [device for device in present if not _NOT_A_GPU.search(" ".join(device.values()))] or list(present)


def device_properties(platform: str) -> dict[str, str]:
    """Context properties that put this worker on its own device. Local workers are numbered in turn."""
    usable = usable_devices(platform)
    number = re.search(r"\d+$", os.environ.get(WORKER_RANK, multiprocessing.current_process().name))
    device = usable[int(number[0]) % len(usable) if number else 0]
    return {key: device[key] for key in ("DeviceIndex", "OpenCLPlatformIndex") if key in device}


@contextmanager
def chatter_to_stderr(platform: str) -> Iterator[None]:
    """OpenMM's OpenCL platform prints warnings to the standard output, where --json must stand alone."""
    if platform != "opencl":
        yield
        return
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)
