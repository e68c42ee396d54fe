"""Typed results as JSON. No other module turns a result into a dictionary.

A dataclass becomes an object with its fields as keys, and what is not finite becomes null. A
field's metadata can give it another place.
"""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

Json = dict[str, Any]

#: The field's own keys stand among its parent's.
INLINE = {"json": "inline"}
#: A `value` and an `error` stand as NAME and NAME_error.
PAIRED = {"json": "paired"}
#: The field serves the program, and is not written.
HIDDEN = {"json": "hidden"}


def named(key: str) -> dict[str, str]:
    """The field stands under this key."""
    return {"json_key": key}


def to_json(result: object) -> Json:
    """A dataclass as plain dictionaries, lists, strings and numbers."""
    assert dataclasses.is_dataclass(result)
    document: Json = {}
    for field in dataclasses.fields(result):
        value = getattr(result, field.name)
        if field.metadata == INLINE:
            document |= _plain(value) or {}
        elif field.metadata == PAIRED:
            document[field.name] = _plain(value.value)
            document[f"{field.name}_error"] = _plain(value.error)
        elif field.metadata != HIDDEN:
            document[field.metadata.get("json_key", field.name)] = _plain(value)
    return document


def json_text(result: object, indent: int = 1) -> str:
    return json.dumps(to_json(result), indent=indent, allow_nan=False)


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        return to_json(value)
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
