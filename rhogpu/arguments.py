"""Checks on what a Python caller passes. Each names the argument and what it should be."""

import numbers
import operator
import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError

T = TypeVar("T")


def refusal(name: str, wanted: str, value: object) -> RhoError:
    return RhoError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def whole_number(name: str, value: Any, least: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise refusal(name, "a whole number", value) from None
    if least is not None and number < least:
        raise refusal(name, f"{least} or more", number)
    return number


def real_number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise refusal(name, "a real number", value)
    try:
        return float(value)
    except OverflowError:
        raise refusal(name, "a number of ordinary size", value) from None


def one_of(name: str, value: T, choices: Iterable[str | None]) -> T:
    known = list(choices)
    if not isinstance(value, str | None) or value not in known:
        raise refusal(name, f"one of {', '.join(map(str, known))}", value)
    return value


def items(name: str, value: Any, count: int | None = None) -> list[Any]:
    """Of a list, a range, an array or the like."""
    try:
        found = None if isinstance(value, str | bytes) else list(value)
    except TypeError:
        found = None
    if found is None or count not in (None, len(found)):
        raise refusal(name, f"a list of {count} numbers" if count else "a list", value)
    return found


def named(name: str, value: Any, kind: type[T]) -> Mapping[str, T]:
    """A dictionary from names to things of one kind."""
    if not isinstance(value, Mapping) or not all(
        isinstance(key, str) and isinstance(entry, kind) for key, entry in value.items()
    ):
        raise refusal(name, f"a dictionary from names to values of type {kind.__name__}", value)
    return value


def complex_array(name: str, value: Any) -> ComplexArray:
    try:
        return np.asarray(value, np.complex128)
    except (TypeError, ValueError, OverflowError) as fault:
        raise RhoError(f"{name} must be a rectangular array of numbers: {fault}") from None


def file_path(name: str, value: Any) -> Path:
    text = os.fsdecode(value) if isinstance(value, str | bytes | os.PathLike) else ""
    if not text or "\0" in text:
        raise refusal(name, "the name of a file", value)
    return Path(text)
