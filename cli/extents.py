"""The value of a --lattice option."""

import re

import click


def parse_extents(text: str) -> tuple[int, ...]:
    words = re.split(r"\s*[x,.\N{MULTIPLICATION SIGN}]\s*|\s+", text.strip().lower())
    if len(words) != 4 or not all(re.fullmatch(r"0*[1-9][0-9]{0,5}", word) for word in words):
        raise click.BadParameter(f"{text!r} is not four positive extents, such as 8x8x8x16")
    return tuple(map(int, words))
