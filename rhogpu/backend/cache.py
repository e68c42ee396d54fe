"""Where compiled kernels are kept. On many clusters a job cannot write to its home."""

import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs


def kernel_cache() -> Path:
    return Path(os.environ.get("RHOGPU_CACHE") or platformdirs.user_cache_dir("rhogpu")).absolute()


def cache_folders() -> Iterator[Path]:
    """The usual folder, and another if that cannot be written to."""
    yield (usual := kernel_cache())
    if not is_writable(usual) and (scratch := private_scratch()):
        yield scratch


def private_scratch() -> Path | None:
    """This user's folder among the temporary files, unless another user could put code there."""
    try:
        folder = Path(tempfile.gettempdir()) / f"rhogpu-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return folder if private and stat.S_ISDIR(found.st_mode) else None


def is_writable(folder: Path) -> bool:
    """Makes the folder if need be. Only a write shows that a quota is used up."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"0")
    except OSError:
        return False
    return True
