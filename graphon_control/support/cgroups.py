"""The memory limit that Linux control groups set, as containers and job schedulers use them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# By type of file system: version 1 has a hierarchy for each controller, and version 2 one for all.
LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}
USUAL_MOUNTS = [("cgroup", "/", "/sys/fs/cgroup/memory"), ("cgroup2", "/", "/sys/fs/cgroup")]


def memory_limit(root: Path = Path("/")) -> float:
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
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
