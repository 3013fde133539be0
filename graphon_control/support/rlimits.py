"""The limits on this process's own memory, as `ulimit -v` and `ulimit -d` set them."""

import math
import re
from importlib import import_module
from pathlib import Path
from types import ModuleType

resource: ModuleType | None
try:
    resource = import_module("resource")
except ImportError:  # Windows has no such limits
    resource = None

# Each limit, and the line of Linux's process status that says how much of it is in use.
USAGE_LINES = {"RLIMIT_AS": "VmSize", "RLIMIT_DATA": "VmData"}


def process_limit() -> float:
    """The least limit in bytes; inf if there is none."""
    return min(_limits().values(), default=math.inf)


def room_left() -> float:
    """The bytes that the process may still allocate. The libraries alone take hundreds of MB."""
    rooms = (max(limit - _in_use(name), 0) for name, limit in _limits().items())
    return min(rooms, default=math.inf)


def _limits() -> dict[str, int]:
    if resource is None:
        return {}
    names = [name for name in USAGE_LINES if hasattr(resource, name)]
    soft = {name: resource.getrlimit(getattr(resource, name))[0] for name in names}
    return {name: limit for name, limit in soft.items() if limit != resource.RLIM_INFINITY}


def _in_use(name: str) -> int:
    """0 where the system does not say."""
    try:
        status = Path("/proc/self/status").read_text(errors="replace")
    except OSError:
        return 0
    line = re.search(rf"^{USAGE_LINES[name]}:\s*(\d+) kB", status, re.M)
    return 1024 * int(line[1]) if line else 0
