"""The value of a --lattice option."""

import re
from typing import Any

import click


# ParamType is generic only in the newest releases of click.
class Extents(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "XxYxZxT"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[int, ...]:
        words = re.split(r"\s*[x,.\N{MULTIPLICATION SIGN}]\s*|\s+", str(value).strip().lower())
        if len(words) != 4 or not all(re.fullmatch(r"0*[1-9][0-9]{0,5}", word) for word in words):
            self.fail(f"{value!r} is not four positive extents, such as 8x8x8x16", param, ctx)
        return tuple(map(int, words))
