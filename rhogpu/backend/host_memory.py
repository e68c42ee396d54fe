"""The host memory that this process can still take."""

import re
from contextlib import suppress
from pathlib import Path

import psutil

# For cgroups v2 and v1: the line of /proc/self/cgroup, the mount, the file with the limit, and the
# entry of memory.stat for the memory that cannot be reclaimed.
_CGROUPS = (
    (r"^0::/(.*)$", "sys/fs/cgroup", "memory.max", "anon"),
    (r"^\d+:memory:/(.*)$", "sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
)


def available_memory(root: Path = Path("/")) -> int:
    """In bytes, within any limit that a batch system or container sets through cgroups."""
    available = int(psutil.virtual_memory().available)
    for line, mount, limit_file, taken in _CGROUPS:
        with suppress(OSError):
            own = re.search(line, (root / "proc/self/cgroup").read_text(), re.MULTILINE)
            for group in (Path(own[1]), *Path(own[1]).parents) if own else ():
                with suppress(OSError, ValueError, KeyError):  # no limit here
                    folder = root / mount / group
                    limit = int((folder / limit_file).read_text())
                    usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    available = min(available, max(limit - int(usage[taken]), 0))
    return available
