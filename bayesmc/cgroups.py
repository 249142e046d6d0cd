"""The limits that Linux's control groups put on this process, as under Docker, systemd or SLURM.

A group is bound by its own limit and by those of the groups above it. Version 1 has a tree of
groups for each controller, version 2 has one for all, and a machine may have both.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def memory_limit() -> float:
    """In bytes; infinite if there is none."""
    files = ("memory.max", "memory.limit_in_bytes")
    limits = [_numbers(group / name) for group in _groups("memory") for name in files]
    return min((limit[0] for limit in limits if limit), default=math.inf)


def cpu_quota() -> float:
    """In cores; infinite if there is none."""
    quotas = [
        _numbers(group / "cpu.max")
        or _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    ]
    return min((quota[0] / quota[1] for quota in quotas if len(quota) == 2), default=math.inf)


def _groups(controller: str) -> set[Path]:
    """The folders of this process's groups, and of all above them that it can see."""
    own: dict[str, str] = {}
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        if len(fields := line.split(":", 2)) == 3:
            own |= dict.fromkeys(fields[1].split(","), fields[2])
    folders = set()
    for name, top, mount_point in _mounts(controller):
        group = PurePosixPath(own.get(name, top))
        if group.is_relative_to(top) and ".." not in (below := group.relative_to(top)).parts:
            folders |= {_ROOT / mount_point.lstrip("/") / each for each in (below, *below.parents)}
    return folders


def _mounts(controller: str) -> Iterator[tuple[str, str, str]]:
    """For each tree: its controller ("" in version 2), the group at its top, and where it is."""
    yield "", "/", "/sys/fs/cgroup"
    yield controller, "/", f"/sys/fs/cgroup/{controller}"
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        is_version_1 = system[0] == "cgroup" and controller in system[-1].split(",")
        if len(mount) > 4 and (is_version_1 or system[0] == "cgroup2"):
            yield controller if is_version_1 else "", _unescaped(mount[3]), _unescaped(mount[4])


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _numbers(path: Path) -> list[int]:
    """Empty unless all the file's words are positive numbers: "max" and -1 mean no limit."""
    words = _text(path).split()
    return list(map(int, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
