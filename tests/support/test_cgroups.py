import math

import pytest

from graphon_control import TooLargeError
from graphon_control.support import memory

GB = 10**9
NO_V1_LIMIT = 9223372036854771712
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "42 32 0:39 / {} rw,relatime - cgroup2 cgroup2 rw\n"
USUAL_V2 = V2.format("/sys/fs/cgroup")

# The process's groups, the mounts, and the files under /sys/fs/cgroup. Each limit is 2 GB.
MACHINES = {
    "v2 container": ("0::/", USUAL_V2, {"memory.max": 2 * GB}),
    "v2 without proc": ("", "", {"memory.max": 2 * GB}),
    "v2 own group": ("0::/a/b", USUAL_V2, {"a/memory.max": 3 * GB, "a/b/memory.max": 2 * GB}),
    "v2 parent": (
        "0::/a/b:c",
        USUAL_V2,
        {"a/memory.max": 2 * GB, "a/b:c/memory.max": "max", "other/memory.max": GB},
    ),
    "v2 mounted elsewhere": (
        "0::/a",
        V2.format(r"/sys/fs/cgroup/my\040groups"),
        {"my groups/a/memory.max": 2 * GB},
    ),
    "v2 group out of view": ("0::/../a", USUAL_V2, {"memory.max": 2 * GB, "../a/memory.max": GB}),
    "v1 container": (
        "4:memory:/docker/abc",
        V1.format("/docker/abc"),
        {"memory/memory.limit_in_bytes": 2 * GB},
    ),
    "v1 job beside v2": (
        "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/",
        V1.format("/") + V2.format("/sys/fs/cgroup/unified"),
        {
            "memory/job/memory.limit_in_bytes": 2 * GB,
            "memory/job/step/memory.limit_in_bytes": NO_V1_LIMIT,
            "memory/other/memory.limit_in_bytes": GB,
        },
    ),
    "v1 parent out of view": (
        "4:memory:/pod/abc",
        V1.format("/pod/abc"),
        {
            "memory/memory.limit_in_bytes": NO_V1_LIMIT,
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {2 * GB}",
        },
    ),
}


def write_machine(root, groups, mounts, limits):
    files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


@pytest.mark.parametrize("machine", MACHINES)
def test_the_least_limit_above_the_process_is_seen(machine, tmp_path):
    write_machine(tmp_path, *MACHINES[machine])
    assert memory.cgroup_limit(tmp_path) == 2 * GB


def test_missing_or_unreadable_files_set_no_limit(tmp_path):
    assert memory.cgroup_limit(tmp_path) == math.inf
    write_machine(tmp_path, "nonsense", "- cgroup2", {"memory.max": "max"})
    assert memory.cgroup_limit(tmp_path) == math.inf


def test_work_past_the_limit_is_refused(memory_of):
    memory_of(GB / 2)
    with pytest.raises(TooLargeError, match="0.5 GB"):
        memory.require_memory(GB / 20, "This", "")
