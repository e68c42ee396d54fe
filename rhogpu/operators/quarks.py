"""Flavours. Quarks of one flavour have one action, and so share their perambulators."""

from typing import Literal, TypeAlias

Flavour: TypeAlias = Literal["light", "strange"]

#: By the quark's letter in a bilinear.
FLAVOUR_OF: dict[str, Flavour] = {"u": "light", "d": "light", "s": "strange"}
