"""What this process may use."""

from functools import cache


@cache
def usable_cores() -> int:
    """Cores left to this process by its affinity mask and its container's quota."""
    from loky import cpu_count

    return int(cpu_count())
