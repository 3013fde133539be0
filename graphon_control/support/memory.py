"""Refuse work that would not fit in memory, before anything is allocated.

The memory at hand is the least of three: the machine's, the limit of the Linux control group
(cgroup) that containers and job schedulers set, and the limit that `ulimit -v` or `-d` sets.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path, PurePosixPath
from types import ModuleType

from ..errors import TooLargeError

# By type of file system: version 1 has a hierarchy for each controller, and version 2 one for all.
LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}
USUAL_MOUNTS = [("cgroup", "/", "/sys/fs/cgroup/memory"), ("cgroup2", "/", "/sys/fs/cgroup")]
# Each ulimit, and the line of Linux's process status that says how much of it is in use.
USAGE_LINES = {"RLIMIT_AS": "VmSize", "RLIMIT_DATA": "VmData"}

resource: ModuleType | None
try:
    resource = import_module("resource")
except ImportError:  # Windows has no ulimit
    resource = None


@cache
def machine_memory() -> float:
    """Bytes of memory in this machine, container, job or process; 16 GB if the system is silent."""
    total = 16e9
    with suppress(AttributeError, OSError, ValueError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(total, cgroup_limit(), *_ulimits().values())


def fits_in_memory(n_floats: float) -> bool:
    """Whether this many floats leave half of the memory for everything else."""
    return 8 * n_floats <= machine_memory() / 2


def require_memory(n_floats: float, what: str, alternative: str) -> None:
    """Refuse work that needs too many floats. The message names `what`, then the `alternative`."""
    if not fits_in_memory(n_floats):
        excess = f"over half of the {machine_memory() / 1e9:,.1f} GB that this process may use"
    elif 8 * n_floats > (room := _room_under_ulimits()):
        excess = f"over the {room / 1e9:,.2f} GB that ulimit leaves to this process"
    else:
        return
    raise TooLargeError(f"{what} needs about {8 * n_floats / 1e9:,.2f} GB, {excess}. {alternative}")


def cgroup_limit(root: Path = Path("/")) -> float:
    """The least limit in bytes on this process's group and those above it; inf if there is none.

    `root` is the folder that holds proc and sys.
    """
    groups = _own_groups(root)
    limits = [math.inf]
    for kind, top, mount_point in list(_mounts(root)) or USUAL_MOUNTS:
        group = PurePosixPath(groups.get(kind, top))
        # A container may see only its own part of the hierarchy, under another path.
        visible = group.is_relative_to(top) and ".." not in group.parts
        below = group.relative_to(top) if visible else PurePosixPath()
        for level in (below, *below.parents):
            folder = root / mount_point.lstrip("/") / level
            limits += map(int, re.findall(r"^\d+$", _read(folder / LIMIT_FILES[kind]), re.M))
            if kind == "cgroup":  # version 1 also reports the limit from groups out of view
                statistics = _read(folder / "memory.stat")
                limits += map(int, re.findall(r"hierarchical_memory_limit (\d+)", statistics))
    return min(limits)


def _own_groups(root: Path) -> dict[str, str]:
    """The path of this process's group in each kind of hierarchy that can limit memory."""
    groups = {}
    for controllers, path in re.findall(r"^\d+:(.*?):(.*)", _read(root / "proc/self/cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = path
    return groups


def _mounts(root: Path) -> Iterator[tuple[str, str, str]]:
    """For each such hierarchy: its kind, the topmost group in view, and where that is mounted."""
    line = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)"
    mounted = _read(root / "proc/self/mountinfo")
    for top, mount_point, kind, options in re.findall(line, mounted, re.M):
        if kind == "cgroup2" or "memory" in options.split(","):
            yield kind, _unescaped(top), _unescaped(mount_point)


def _unescaped(path: str) -> str:
    """mountinfo writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: Path) -> str:
    """The text of a system file; empty if there is none."""
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""


def _room_under_ulimits() -> float:
    """The bytes that the process may still allocate. The libraries alone take hundreds of MB."""
    rooms = (max(limit - _in_use(name), 0) for name, limit in _ulimits().items())
    return min(rooms, default=math.inf)


def _ulimits() -> dict[str, int]:
    """The soft limits that are set, in bytes, by name."""
    if resource is None:
        return {}
    names = [name for name in USAGE_LINES if hasattr(resource, name)]
    soft = {name: resource.getrlimit(getattr(resource, name))[0] for name in names}
    return {name: limit for name, limit in soft.items() if limit != resource.RLIM_INFINITY}


def _in_use(name: str) -> int:
    """The bytes that count against this ulimit; 0 where the system does not say."""
    status = _read(Path("/proc/self/status"))
    line = re.search(rf"^{USAGE_LINES[name]}:\s*(\d+) kB", status, re.M)
    return 1024 * int(line[1]) if line else 0
