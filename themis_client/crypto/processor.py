"""What this processor can run. `setup.py` uses this too, so it imports nothing of the package."""

import platform
from pathlib import Path

_DESCRIPTION = Path("/proc/cpuinfo")


def has_adx() -> bool | None:
    """Whether it has ADX and BMI2, or None where the operating system does not list them."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return False
    try:
        return {b"adx", b"bmi2"} <= set(_DESCRIPTION.read_bytes().split())
    except OSError:
        return None
