"""Users' text on the terminal."""


def printable(text: str) -> str:
    """A name from a file must not reach the terminal as a control sequence."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
