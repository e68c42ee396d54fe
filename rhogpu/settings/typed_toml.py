"""TOML as people type it, checked against a pydantic model, with faults named by line.

Valid TOML is never reinterpreted. A line that is not TOML is mended only if it has one meaning.
"""

import contextlib
import difflib
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from rhogpu.errors import RhoError, warn

Model = TypeVar("Model", bound=BaseModel)
Location = tuple[str | int, ...]

#: The value of a key that `rho init` leaves to the user.
PLACEHOLDER = "FILL IN"

_MOST_REPAIRS = 100
# Each repair parses the whole text again.
_MOST_CHARACTERS_PARSED = 2**22
# tomllib's time and memory grow with the square of a key's parts. No setting has more than four.
_MOST_KEY_PARTS = 32
# Python refuses to print a number that is a few times longer, even in a message.
_LONGEST_NUMBER = 1000
# Unclosed quotes match too, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^\\]|\\.)*?(?:"{3,5}|\\?\Z)|"(?:[^"\\\n]|\\.)*"?|'''
    r"""'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*""",
    re.DOTALL,
)
_MOST_FAULTS_SHOWN = 8
_MOST_HINTS = 100
# Curly quotes, the minus sign and odd spaces, as word processors put them in.
_TYPOGRAPHY = str.maketrans(
    "\u201c\u201d\u201e\u2018\u2019\u2212\u00a0\u202f\u3000", '"""\'\'-   ', "\u200b\ufeff\x1a"
)
_ASSIGNMENT = re.compile(r"(\s*[\w.]+\s*=)([^#\"']*)(#.*)?")
_NUMBER = re.compile(r"\s*[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*")


def load_model(model: type[Model], text: str, path: Path) -> Model:
    lines = text.split("\n")
    hints: dict[Location, str] = {}
    data = _respell(_parse(lines, path), model, (), hints)
    if blank := list(_placeholders(data))[:_MOST_FAULTS_SHOWN]:
        faults = (f"{path}{_line_of(key, lines)}: {_dotted(key)}not filled in" for key in blank)
        advice = f'Replace each "{PLACEHOLDER}" with your value. Its comment says where to find it.'
        raise RhoError("\n".join([*faults, advice]))
    try:
        return model.model_validate(data)
    except ValidationError as invalid:
        errors = invalid.errors()
    # A misspelt key also goes missing, and a list with a bad entry also comes out short.
    errors = (
        [error for error in errors if error["type"] == "extra_forbidden"]
        or [error for error in errors if error["type"] != "too_short"]
        or errors
    )
    raise RhoError(
        "\n".join(
            f"{path}{_line_of(e['loc'], lines)}: {_dotted(e['loc'])}{_explain(e, hints)}"
            for e in errors[:_MOST_FAULTS_SHOWN]
        )
    )


def _placeholders(data: dict[str, Any]) -> Iterator[Location]:
    for name, table in data.items():
        if isinstance(table, dict):
            yield from ((name, key) for key, value in table.items() if value == PLACEHOLDER)


def _parse(lines: list[str], path: Path) -> dict[str, Any]:
    repairs = 0
    while True:
        text = "\n".join(lines) + "\n"
        _refuse_excess(text, path)
        try:
            return tomllib.loads(text)
        except RecursionError:
            raise RhoError(f"{path} nests its brackets too deeply to be a run file") from None
        except ValueError as fault:
            problem, _, place = str(fault).partition(" (at ")
        found = re.match(r"line (\d+)", place)
        if found is None or int(found[1]) > len(lines):
            raise RhoError(f"{path}: {problem} at the end of the file. Close each quote and [.")
        index = int(found[1]) - 1
        line = lines[index]
        if _is_title(lines, index):
            warn(f"{path}, line {index + 1}: ignored as a title. Start it with # to say so.")
            lines[index] = ""
        else:
            lines[index] = _mend(line)
        repairs += 1
        if lines[index] == line or repairs > min(
            _MOST_REPAIRS, _MOST_CHARACTERS_PARSED / len(text)
        ):
            raise RhoError(
                f"{path}, line {index + 1}: cannot read {line.strip()[:80]!r} ({problem}). "
                f"{_advice(line, problem)}"
            )


def _refuse_excess(text: str, path: Path) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda match: "s" + "\n" * match[0].count("\n"), text)
    parts, length = _MOST_KEY_PARTS, _LONGEST_NUMBER
    limits = {
        rf"(?:\.[ \t]*[\w-]+[ \t]*){{{parts}}}": f"a key may have {parts} dotted parts",
        rf"(?<!\w)\w{{{length + 1}}}": f"a key or number may have {length} characters",
    }
    for pattern, limit in limits.items():
        if found := re.search(pattern, bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise RhoError(f"{path}, line {line}: {limit} at most")


def _is_title(lines: list[str], index: int) -> bool:
    line = lines[index].translate(_TYPOGRAPHY).strip()
    above = (other.strip() for other in lines[:index])
    return (
        not re.match(r"$|[\[#]|[\w.]+\s*=", line)
        and all(not other or other.startswith("#") for other in above)
        and any(other.lstrip().startswith("[") for other in lines[index + 1 :])
    )


def _mend(line: str) -> str:
    line = line.translate(_TYPOGRAPHY)
    if not (parts := _ASSIGNMENT.fullmatch(line)):
        return line
    key, value = parts[1], parts[2].strip()
    if value.lower() in ("true", "false"):
        return f"{key} {value.lower()}"
    is_list = value.startswith("[") and value.endswith("]")
    items = re.split(";" if ";" in value else ",", value[1:-1]) if is_list else [value]
    # 1,000 is one in Vienna and a thousand in Boston.
    if not all(_NUMBER.fullmatch(item) for item in items) or re.fullmatch(
        r"[1-9]\d{0,2},\d{3}", value
    ):
        return line
    numbers = [
        item.strip() if item.strip().isdecimal() else repr(float(item.replace(",", ".")))
        for item in items
    ]
    return f"{key} [{', '.join(numbers)}]" if is_list else f"{key} {numbers[0]}"


def _advice(line: str, problem: str) -> str:
    if "\\" in line:
        return "Write paths with / in place of \\."
    if "overwrite" in problem or "twice" in problem:
        return "Give each table and key once."
    return 'Write key = value, with text in "quotes", numbers as 1234.5 and lists as [1, 2].'


def _respell(value: Any, kind: Any, where: Location, hints: dict[Location, str]) -> Any:
    """Keys and choices in the model's letter case, and quoted numbers as numbers.

    Other keys stay, and get `hints`.
    """
    kinds = _alternatives(kind)
    if isinstance(value, str):
        if str not in kinds and {int, float} & {k for k in kinds if isinstance(k, type)}:
            with contextlib.suppress(ValueError):
                return int(value) if value.strip().isdecimal() else float(value)
        choices = [c for k in kinds if get_origin(k) is Literal for c in get_args(k)]
        return next((c for c in choices if str(c).lower() == value.strip().lower()), value)
    if isinstance(value, list):
        return [_respell(item, kind, (*where, i), hints) for i, item in enumerate(value)]
    models = [k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)]
    if not (isinstance(value, dict) and models):
        return value
    models = [*(m.keys_in_place for m in models if hasattr(m, "keys_in_place")), *models]
    fields = {f.alias or name: f.annotation for m in models for name, f in m.model_fields.items()}
    spellings = {name.lower(): name for name in fields}
    result = {}
    for key, item in value.items():
        name = key if key in fields else spellings.get(key.lower())
        if name is None:
            result[key] = item
            if len(hints) < _MOST_HINTS:
                hints[(*where, key)] = f"unknown key. {_suggestion(key, fields)}"
        elif name != key and (name in value or name in result):
            result[key] = item
            hints[(*where, key)] = "given twice, in different letter case. Keep one."
        else:
            result[name] = _respell(item, fields[name], (*where, name), hints)
    return result


def _alternatives(kind: Any) -> list[Any]:
    return [kind, *(inner for argument in get_args(kind) for inner in _alternatives(argument))]


def _suggestion(key: str, fields: dict[str, Any]) -> str:
    if close := difflib.get_close_matches(key.lower(), fields, 1):
        return f"Did you mean {close[0]}?"
    for table, kind in fields.items():
        if any(key.lower() in getattr(k, "model_fields", ()) for k in (kind, *get_args(kind))):
            return f"It belongs under [{table}]."
    return f"The keys here are {', '.join(fields)}."


def _explain(error: Any, hints: dict[Location, str]) -> str:
    if error["type"] == "extra_forbidden":
        return hints.get(error["loc"], "unknown key")
    if error["type"] == "missing" and isinstance(error["loc"][-1], str):
        return "required, but not given. Add it."
    if error["type"] == "model_type":
        return f"must be a table, headed [{error['loc'][0]}]"
    message: str = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    given = error["input"]
    return message if isinstance(given, dict) else f"{message} (given: {repr(given)[:80]})"


def _dotted(location: Location) -> str:
    name = "".join(
        f"[{p + 1}]" if isinstance(p, int) else f".{repr(p)[1:-1]:.80}" for p in location
    )
    return f"{name[1:]}: " if name else ""


def _line_of(location: Location, lines: list[str]) -> str:
    """The line that spells out most of `location`."""
    wanted = [str(part).lower() for part in location]
    best, depth = "", 0
    table: list[str] = []
    entries: dict[str, int] = {}
    for number, line in enumerate(lines, 1):
        if header := re.match(r"\s*\[(\[?)\s*([a-z][\w.-]*)\s*\]", line.lower()):
            table = header[2].split(".")
            if header[1]:
                entries[header[2]] = entries.get(header[2], -1) + 1
                table.append(str(entries[header[2]]))
            name = table
        elif key := re.match(r"\s*([\w.-]+)\s*=", line.lower()):
            name = table + key[1].split(".")
        else:
            continue
        if len(name) > depth and name == wanted[: len(name)]:
            best, depth = f", line {number}", len(name)
    return best
