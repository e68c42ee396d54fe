"""What reading a large file has shown, remembered until the file changes.

Without it, each restart of a job would read every gauge file and terabytes of perambulators.
"""

import contextlib
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rhogpu.storage.atomic import WriteError, write_text
from rhogpu.storage.checkpoint import json_hash
from rhogpu.storage.retry import patiently

# A file this new could change again within the resolution of its time stamps.
_SETTLED_AFTER_SECONDS = 2.0


def recall(out_dir: Path, path: Path, what: str, question: Any, find_out: Callable[[], Any]) -> Any:
    """The JSON value `find_out()`, from the cache if `path` is as it was then."""
    stat = patiently(path.stat, path, what)
    key = json_hash([question, stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns])
    note = out_dir / ".cache" / key[:32]
    with contextlib.suppress(OSError, ValueError, TypeError):
        answer, checksum = json.loads(note.read_bytes())
        if checksum == json_hash([key, answer]):
            return answer
    settled = time.time() - stat.st_ctime > _SETTLED_AFTER_SECONDS
    answer = find_out()
    if settled and out_dir.is_dir():
        with contextlib.suppress(WriteError):
            write_text(note, json.dumps([answer, json_hash([key, answer])]))
    return answer
