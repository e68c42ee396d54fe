"""The run file's [quark] table, and the masses that its user is unlikely to have meant."""

import math
from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from rhogpu.dirac.action import CloverKind, QuarkAction, hopping_parameter
from rhogpu.errors import RhoError
from rhogpu.lattice.box import TimeBoundary
from rhogpu.operators.quarks import Flavour
from rhogpu.setting_types import Positive, Real, Table

# At this bare mass, the free quark is as heavy as a massless one's doubler in time.
_HEAVIEST = 2
#: A kappa and the mass that it stands for agree only to rounding.
KAPPA_ROUNDING = 1e-14
_Mass = Annotated[Real, Field(gt=-4, le=1e6)]
#: What stands before `kappa` and `mass` in each flavour's keys.
KEY_PREFIXES: dict[Flavour, str] = {"light": "", "strange": "strange_"}


class QuarkTable(Table):
    kappa: Real | None = None
    mass: _Mass | None = None
    csw: Real = QuarkAction.csw
    clover: CloverKind = QuarkAction.clover
    #: None stands for "open" on fields with open boundaries, and for "p+a" on others.
    boundary: TimeBoundary | None = None
    cf: Positive = QuarkAction.cf
    xi0: Positive = QuarkAction.xi0
    nu: Positive = QuarkAction.nu
    csw_time: Real | None = None
    #: The strange quark has the light quarks' action, but for its mass.
    strange_kappa: Real | None = None
    strange_mass: _Mass | None = None

    @field_validator("kappa", "strange_kappa")
    @classmethod
    def _hopping_parameter(cls, kappa: float | None, info: ValidationInfo) -> float | None:
        if kappa is not None and not 0 < kappa < 1:
            hint = _if_a_mass(kappa, str(info.field_name).removesuffix("kappa"))
            raise ValueError(f"should lie between 0 and 1. {hint}".rstrip(" ."))
        return kappa

    @model_validator(mode="after")
    def _makes_an_action(self) -> Self:
        if self.kappa is None and self.mass is None:
            raise ValueError("kappa or mass is required, but neither is given. Add one.")
        if None not in self.given("strange"):
            raise ValueError("give strange_kappa or strange_mass, not both")
        for flavour in self.flavours:
            try:
                self.action(flavour)
            except RhoError as fault:
                whose = "" if flavour == "light" else f"for the {flavour} quark, "
                raise ValueError(f"{whose}{fault}") from None
        return self

    @property
    def flavours(self) -> tuple[Flavour, ...]:
        return tuple(flavour for flavour in KEY_PREFIXES if self.given(flavour) != (None, None))

    def given(self, flavour: Flavour) -> tuple[float | None, float | None]:
        """Its kappa and its mass, as the run file has them."""
        prefix = KEY_PREFIXES[flavour]
        return getattr(self, f"{prefix}kappa"), getattr(self, f"{prefix}mass")

    def action(self, flavour: Flavour = "light") -> QuarkAction:
        return QuarkAction(
            hopping_parameter(*self.given(flavour)),
            self.csw,
            flavour,
            clover=self.clover,
            cf=self.cf,
            xi0=self.xi0,
            nu=self.nu,
            csw_time=self.csw_time,
        )

    def doubts_about_masses(self) -> Iterator[str]:
        yield from filter(None, map(self._doubt_about_mass, self.flavours))
        light, *others = map(self.action, self.flavours)
        for action in others:
            if action.kappa > light.kappa * (1 + KAPPA_ROUNDING):
                yield (
                    f"{self._key_and_value(action.flavour)} makes the {action.flavour} quark "
                    f"lighter than the light ones, which have {self._key_and_value('light')}. A "
                    "heavier quark has a smaller kappa."
                )

    def _doubt_about_mass(self, flavour: Flavour) -> str | None:
        action, given = self.action(flavour), self._key_and_value(flavour)
        kappa, _ = self.given(flavour)
        hint = "" if kappa is None else _if_a_mass(kappa, KEY_PREFIXES[flavour])
        if action.mass > _HEAVIEST:
            as_mass = "" if kappa is None else f"a bare quark mass of {action.mass:.3g}, "
            return f"{given} is {as_mass}far above the cutoff. {hint}".strip()
        # At infinite coupling the pion is massless where the site term's square is the sum of the
        # four hopping factors' squares. The critical mass of any other coupling is above that.
        if action.diagonal <= math.hypot(1, *[action.spatial_hopping] * 3):
            return f"{given} lies beyond the critical value of any gauge field. {hint}".strip()
        return None

    def _key_and_value(self, flavour: Flavour) -> str:
        kappa, mass = self.given(flavour)
        setting = f"mass = {mass}" if kappa is None else f"kappa = {kappa}"
        return f"quark.{KEY_PREFIXES[flavour]}{setting}"


def _if_a_mass(value: float, prefix: str) -> str:
    if abs(value) >= _HEAVIEST:
        return ""
    return f"If you mean a bare mass, write {prefix}mass = {value} in place of {prefix}kappa."
