"""What an operator is made of, as correlators.h5 records it. operators/content.py derives it."""

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Meson:
    #: "light" (of u and d quarks), "kaon" (sbar with one of those), "antikaon" or "strange".
    flavour: str
    isospin: float
    #: Whether its spin and derivatives transform like g5.
    pseudoscalar: bool
    momentum: tuple[int, ...]
    #: Its width: the number of modes, and the sigma of a Gaussian profile if it has one.
    modes: int
    sigma: float | None = None

    @property
    def is_pion(self) -> bool:
        return self.flavour == "light" and self.isospin == 1 and self.pseudoscalar

    @property
    def is_kaon(self) -> bool:
        """Or an antikaon, which has the same mass."""
        return bool(self.strangeness) and self.pseudoscalar

    @property
    def strangeness(self) -> int:
        return {"kaon": 1, "antikaon": -1}.get(self.flavour, 0)


@dataclass(frozen=True)
class Content:
    #: The operator is a sum of these, each one meson or two. There is none if it is zero. In a
    #: product, the flavours are in alphabetical order, so a kaon comes before a pion.
    products: tuple[tuple[Meson, ...], ...]
    #: Each is 1 or -1, or 0 for a sum of even and odd parts. With strangeness, G is 0.
    time_reflection: int
    g_parity: int

    def is_pions(self, count: int) -> bool:
        """Whether every product is of `count` pions, with the G parity that they have."""
        return (
            bool(self.products)
            and self.g_parity != -((-1) ** count)
            and all(len(p) == count and all(m.is_pion for m in p) for p in self.products)
        )

    @property
    def is_kaon(self) -> bool:
        return bool(self.products) and all(len(p) == 1 and p[0].is_kaon for p in self.products)

    @property
    def is_kaon_pion(self) -> bool:
        """Whether every product is a kaon or an antikaon, and then a pion."""
        return bool(self.products) and all(
            len(p) == 2 and p[0].is_kaon and p[1].is_pion for p in self.products
        )

    @property
    def strangeness(self) -> int:
        return sum(meson.strangeness for product in self.products[:1] for meson in product)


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
