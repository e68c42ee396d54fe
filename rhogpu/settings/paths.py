"""The names and patterns of a run file, as files on this machine."""

import glob
import itertools
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from rhogpu.errors import RhoError, broken_link, warn

_MOST_CONFIGURATIONS = 100_000
# Each ** multiplies the folders that are searched.
_MOST_DESCENTS = 2
_DEEPEST = 100
_VARIABLE = re.compile(r"\$(?:(\$)|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\}|(\{|\())", re.ASCII)


def output_folder(entry: str, run_path: Path) -> Path:
    where, folder = f"{run_path}: output.directory", run_path.parent
    if _VARIABLE.search(entry) and (folder / entry).is_dir():
        warn(
            f"{where}: a folder named {entry} exists, and is used so that its work is kept. "
            "Move it to where the variable points."
        )
        path = folder / entry
    else:
        path = folder / _expand(entry, where)
    if link := broken_link(path):
        raise RhoError(f"{where}: {link}. Make that folder, or remove the link.")
    return path


def find_file(entry: str, key: str, run_path: Path) -> Path:
    """A single file, which need not exist."""
    literal = run_path.parent / entry
    if "$" in entry and os.path.exists(literal):
        return literal
    return run_path.parent / _expand(entry, f"{run_path}: {key}")


def find_files(entries: Iterable[str], run_path: Path) -> tuple[list[Path], list[str]]:
    """The files in natural order, and the patterns that match none.

    A name without wildcards is listed even if the file is missing.
    """
    where, folder = f"{run_path}: gauge.files", run_path.parent
    files: set[Path] = set()
    unmatched = []
    for entry in dict.fromkeys(entries):
        if "$" in entry and (literal := _matches(os.path.expanduser(entry), folder, where)):
            files.update(literal)
            continue
        name = _expand(entry, where)
        if os.path.isdir(folder / name):
            raise RhoError(
                f'{where}: {name} is a folder. Give a pattern, such as "{entry.rstrip("/")}/*".'
            )
        if os.path.exists(folder / name) or not re.search(r"[*?\[]", entry):
            files.add(folder / name)
        elif matches := _matches(_expand(entry, where, glob.escape), folder, where):
            files.update(matches)
        else:
            unmatched.append(name)
    if len(files) > _MOST_CONFIGURATIONS:
        raise RhoError(
            f"{where} may name {_MOST_CONFIGURATIONS} files at most. Narrow the pattern."
        )
    return sorted(files, key=_natural_order), unmatched


def _expand(entry: str, where: str, quote: Callable[[str], str] = str) -> str:
    """With ~, $NAME and ${NAME} replaced, and $$ for a dollar sign."""

    def value(match: re.Match[str]) -> str:
        dollar, bare, braced, other = match.groups()
        if other:
            raise RhoError(f"{where}: in {entry!r}, only $NAME and ${{NAME}} can be expanded")
        if not (text := dollar or os.environ.get(bare or braced)):
            raise RhoError(
                f"{where}: the variable {match[0]} is not set, or empty. Export it, or write $$ "
                "for a dollar sign."
            )
        return quote(text)

    head, slash, rest = entry.partition("/")
    if head.startswith("~") and (home := os.path.expanduser(head)) != head:
        return quote(home) + slash + _VARIABLE.sub(value, rest)
    return _VARIABLE.sub(value, entry)


def _matches(pattern: str, folder: Path, where: str) -> list[Path]:
    if pattern.split("/").count("**") > _MOST_DESCENTS or pattern.count("/") > _DEEPEST:
        raise RhoError(
            f"{where}: a pattern may have {_DEEPEST} folders, and {_MOST_DESCENTS} of them **"
        )
    names = glob.iglob(pattern, root_dir=folder, recursive=True)
    found = (folder / name for name in names if not (folder / name).is_dir())
    return list(itertools.islice(found, _MOST_CONFIGURATIONS + 1))


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    """cfg.9 comes before cfg.10."""
    pieces = re.split(r"([0-9]+)", str(path))
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(path)
