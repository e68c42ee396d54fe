"""What an operator is made of, as correlators.h5 records it. operators/content.py derives it."""

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Meson:
    #: "light": made of u and d quarks.
    flavour: str
    isospin: int
    #: Whether its spin and derivatives transform like g5.
    pseudoscalar: bool
    momentum: tuple[int, ...]
    #: Its width: the number of modes, and the sigma of a Gaussian profile if it has one.
    modes: int
    sigma: float | None = None

    @property
    def is_pion(self) -> bool:
        return self.flavour == "light" and self.isospin == 1 and self.pseudoscalar


@dataclass(frozen=True)
class Content:
    #: The operator is a sum of these, each one meson or two. There is none if it is zero.
    products: tuple[tuple[Meson, ...], ...]
    #: Each is 1 or -1, or 0 for a sum of even and odd parts.
    time_reflection: int
    g_parity: int

    def is_pions(self, count: int) -> bool:
        """Whether every product is of `count` pions, with the G parity that they have."""
        return (
            bool(self.products)
            and self.g_parity != -((-1) ** count)
            and all(len(p) == count and all(m.is_pion for m in p) for p in self.products)
        )


def content_text(content: Content | None) -> str:
    return json.dumps(content and asdict(content))


def parse_content(text: str) -> Content | None:
    if (fields := json.loads(text)) is None:
        return None
    products = tuple(
        tuple(Meson(**meson | {"momentum": tuple(meson["momentum"])}) for meson in product)
        for product in fields["products"]
    )
    return Content(products, fields["time_reflection"], fields["g_parity"])
