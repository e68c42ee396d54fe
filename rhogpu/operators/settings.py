"""The run file's [operators] table."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import Field, ValidationInfo, field_validator, model_validator

from rhogpu.operators.multiplets import STATES, MesonFlavour
from rhogpu.operators.quarks import Flavour
from rhogpu.setting_types import Positive, Table

#: Each width adds five operators to a rho matrix, whose cost grows with the square of their number.
MOST_WIDTHS = 32
_MOST_CHANNELS = _MOST_OPERATORS = 1000
_Component = Annotated[int, Field(ge=-1000, le=1000, strict=True)]
_Vector = tuple[_Component, _Component, _Component]
# Pydantic takes the fractions that typing does not.
_MesonIsospin: TypeAlias = Literal[0, 0.5, 1]  # type: ignore[valid-type]
_TotalIsospin: TypeAlias = Literal[0, 0.5, 1, 1.5, 2]  # type: ignore[valid-type]
Basis: TypeAlias = Literal["paper", "extended", "pion", "kpi"]


class MesonSettings(Table):
    matrix: str = Field(max_length=1000)
    momentum: _Vector = (0, 0, 0)
    #: A name from the widths or the profiles; the width with most modes by default.
    width: str | None = None
    flavour: MesonFlavour = "light"
    #: None stands for the flavour's usual one.
    isospin: _MesonIsospin | None = None

    @field_validator("isospin")
    @classmethod
    def _unless_usual(cls, isospin: float | None, info: ValidationInfo) -> float | None:
        """A default that is spelt out must not make a finished run stale."""
        usual = next(iter(STATES[info.data.get("flavour", "light")]))
        return None if isospin == usual else isospin

    @field_validator("width")
    @classmethod
    def _in_lower_case(cls, width: str | None) -> str | None:
        return width and width.lower()


class UserOperatorSettings(Table):
    #: The keys of a single meson may stand in this table itself.
    keys_in_place: ClassVar = MesonSettings

    name: str
    mesons: tuple[MesonSettings, ...] = Field(min_length=1, max_length=2)
    #: The total isospin, which a product of two mesons must give unless one is an isoscalar.
    isospin: _TotalIsospin | None = None
    #: The little group's trivial irrep, or the row that transforms like this polarisation.
    project: Literal["scalar"] | _Vector | None = None
    #: Keep only the part that has this G parity.
    g_parity: Literal[1, -1] | None = None

    @model_validator(mode="before")
    @classmethod
    def _single_meson_in_place(cls, table: Any) -> Any:
        if not isinstance(table, dict) or "mesons" in table:
            return table
        meson = {
            key: value for key, value in table.items() if key in cls.keys_in_place.model_fields
        }
        return {key: table[key] for key in table if key not in meson} | {"mesons": [meson]}


class UserChannelSettings(Table):
    name: str
    operators: tuple[UserOperatorSettings, ...] = Field(min_length=1, max_length=_MOST_OPERATORS)
    #: Average the matrix over the 24 cubic rotations of its operators.
    average: bool = False


class OperatorSettings(Table):
    basis: Basis = "paper"
    #: Add K-Kbar operators to the rho's channels.
    kaon_pairs: bool = False
    #: Pairs enter the extended and K-pi bases up to this free centre-of-momentum energy, a E_cm.
    max_energy: Positive | None = None
    #: Estimates of a m_pi and a m_K, used only for those free energies.
    pion_mass: Positive | None = None
    kaon_mass: Positive | None = None
    #: Name -> sigma of the weight exp(-lambda^2 / (2 sigma^2)) on each Laplacian mode.
    profiles: dict[str, Positive] = Field(default={}, max_length=MOST_WIDTHS)
    channels: tuple[UserChannelSettings, ...] = Field(default=(), max_length=_MOST_CHANNELS)

    @property
    def has_kaons(self) -> bool:
        """Whether the basis does, beside any of the user's channels."""
        return self.basis == "kpi" or self.kaon_pairs

    @property
    def flavours(self) -> tuple[Flavour, ...]:
        """Of the quarks in the operators. Every basis has the pion."""
        own = {m.flavour for c in self.channels for o in c.operators for m in o.mesons}
        return ("light", "strange") if self.has_kaons or own - {"light"} else ("light",)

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
        if self.max_energy is not None and self.basis not in ("extended", "kpi"):
            raise ValueError('max_energy needs basis = "extended" or "kpi"')
        if self.kaon_pairs and self.basis not in ("paper", "extended"):
            raise ValueError('kaon_pairs adds to the rho: it needs basis = "paper" or "extended"')
        needed = self.max_energy is not None and self.has_kaons
        if needed and self.kaon_mass is None:
            raise ValueError("max_energy needs kaon_mass too, to choose the pairs that have kaons")
        if self.kaon_mass is not None and not needed:
            raise ValueError(
                'kaon_mass has no effect without max_energy, and basis = "kpi" or kaon_pairs'
            )
        return self
