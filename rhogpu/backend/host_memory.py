"""The host memory that this process can still take."""

import re
from contextlib import suppress
from pathlib import Path

import psutil


def available_memory(root: Path = Path("/")) -> int:
    """In bytes, within any limit that a batch system or container sets through cgroups v2."""
    available = int(psutil.virtual_memory().available)
    with suppress(OSError):
        own = re.search(r"^0::/(.*)$", (root / "proc/self/cgroup").read_text(), re.MULTILINE)
        for group in (Path(own[1]), *Path(own[1]).parents) if own else ():
            with suppress(OSError, ValueError, KeyError):  # no limit here
                folder = root / "sys/fs/cgroup" / group
                limit = int((folder / "memory.max").read_text())
                usage = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                available = min(available, max(limit - int(usage["anon"]), 0))
    return available
