"""The names and patterns of a run file, as files on this machine."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from rhogpu.errors import RhoError

_MOST_CONFIGURATIONS = 100_000


def find_files(entries: Iterable[str], run_path: Path) -> tuple[list[Path], list[str]]:
    """The files in natural order, and the patterns that match none.

    A name without wildcards is listed even if the file is missing.
    """
    folder = run_path.parent
    files: set[Path] = set()
    unmatched = []
    for entry in map(os.path.expanduser, entries):
        if (folder / entry).is_dir():
            raise RhoError(
                f"{run_path}: gauge.files: {entry} is a folder. "
                f'Give a pattern, such as "{entry.rstrip("/")}/*".'
            )
        if (folder / entry).exists() or not re.search(r"[*?\[]", entry):
            files.add(folder / entry)
            continue
        matches = [folder / name for name in glob.glob(entry, root_dir=folder, recursive=True)]
        if not (matches := [match for match in matches if not match.is_dir()]):
            unmatched.append(entry)
        files.update(matches)
    if len(files) > _MOST_CONFIGURATIONS:
        raise RhoError(
            f"{run_path}: gauge.files names {len(files)} files, and the limit is "
            f"{_MOST_CONFIGURATIONS}. Narrow the pattern."
        )
    return sorted(files, key=_natural_order), unmatched


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """cfg.9 comes before cfg.10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(path)
