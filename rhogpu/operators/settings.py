"""The run file's [operators] table."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rhogpu.operators.quarks import Flavour
from rhogpu.setting_types import Positive, Table

#: Each width adds five operators to a rho matrix, whose cost grows with the square of their number.
MOST_WIDTHS = 32
_MOST_CHANNELS = _MOST_OPERATORS = 1000
_Component = Annotated[int, Field(ge=-1000, le=1000, strict=True)]
_Vector = tuple[_Component, _Component, _Component]


class MesonSettings(Table):
    matrix: str = Field(max_length=1000)
    momentum: _Vector = (0, 0, 0)
    #: A name from the widths or the profiles; the width with most modes by default.
    width: str | None = None
    isospin: Literal[0, 1] = 1

    @field_validator("width")
    @classmethod
    def _in_lower_case(cls, width: str | None) -> str | None:
        return width and width.lower()


class UserOperatorSettings(Table):
    name: str
    mesons: tuple[MesonSettings, ...] = Field(min_length=1, max_length=2)
    #: The total isospin, which a product of two isovector mesons must give.
    isospin: Literal[0, 1, 2] | None = None
    #: The little group's trivial irrep, or the row that transforms like this polarisation.
    project: Literal["scalar"] | _Vector | None = None

    @model_validator(mode="before")
    @classmethod
    def _single_meson_in_place(cls, table: Any) -> Any:
        if not isinstance(table, dict) or "mesons" in table:
            return table
        meson = {key: value for key, value in table.items() if key in MesonSettings.model_fields}
        return {key: table[key] for key in table if key not in meson} | {"mesons": [meson]}


class UserChannelSettings(Table):
    name: str
    operators: tuple[UserOperatorSettings, ...] = Field(min_length=1, max_length=_MOST_OPERATORS)
    #: Average the matrix over the 24 cubic rotations of its operators.
    average: bool = False


class OperatorSettings(Table):
    basis: Literal["paper", "extended", "pion"] = "paper"
    #: Pi-pi pairs enter the extended basis up to this free centre-of-momentum energy, a E_cm.
    max_energy: Positive | None = None
    #: An estimate of a m_pi, used only for those free energies.
    pion_mass: Positive | None = None
    #: Name -> sigma of the weight exp(-lambda^2 / (2 sigma^2)) on each Laplacian mode.
    profiles: dict[str, Positive] = Field(default={}, max_length=MOST_WIDTHS)
    channels: tuple[UserChannelSettings, ...] = Field(default=(), max_length=_MOST_CHANNELS)

    @property
    def flavours(self) -> tuple[Flavour, ...]:
        """Of the quarks in the operators. Every basis has the pion."""
        return ("light",)

    @field_validator("profiles")
    @classmethod
    def _named_like_widths(cls, profiles: dict[str, float]) -> dict[str, float]:
        if not all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) for name in profiles):
            raise ValueError("a profile's name is a letter, and then letters, digits or _")
        lowered = {name.lower(): sigma for name, sigma in profiles.items()}
        if len(lowered) < len(profiles):
            raise ValueError("two profiles have one name, in different letter case")
        return lowered

    @model_validator(mode="after")
    def _energy_cut_is_complete(self) -> Self:
        if (self.max_energy is None) != (self.pion_mass is None):
            raise ValueError("max_energy and pion_mass go together: give both or neither")
        if self.max_energy is not None and self.basis != "extended":
            raise ValueError('max_energy needs basis = "extended"')
        return self
