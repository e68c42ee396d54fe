"""The run file's [quark] table, and the masses that its user is unlikely to have meant."""

import math
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from rhogpu.dirac.action import CloverKind, QuarkAction, hopping_parameter
from rhogpu.errors import RhoError
from rhogpu.lattice.box import TimeBoundary
from rhogpu.setting_types import Positive, Real, Table

# At this bare mass, the free quark is as heavy as a massless one's doubler in time.
_HEAVIEST = 2


class QuarkTable(Table):
    kappa: Real | None = None
    mass: Annotated[Real, Field(gt=-4, le=1e6)] | None = None
    csw: Real = QuarkAction.csw
    clover: CloverKind = QuarkAction.clover
    #: None stands for "open" on fields with open boundaries, and for "p+a" on others.
    boundary: TimeBoundary | None = None
    cf: Positive = QuarkAction.cf
    xi0: Positive = QuarkAction.xi0
    nu: Positive = QuarkAction.nu
    csw_time: Real | None = None

    @field_validator("kappa")
    @classmethod
    def _hopping_parameter(cls, kappa: float | None) -> float | None:
        if kappa is not None and not 0 < kappa < 1:
            raise ValueError(f"should lie between 0 and 1. {_if_a_mass(kappa)}".rstrip(" ."))
        return kappa

    @model_validator(mode="after")
    def _makes_an_action(self) -> Self:
        if self.kappa is None and self.mass is None:
            raise ValueError("kappa or mass is required, but neither is given. Add one.")
        try:
            self.action()
        except RhoError as fault:
            raise ValueError(str(fault)) from None
        return self

    def action(self) -> QuarkAction:
        return QuarkAction(
            hopping_parameter(self.kappa, self.mass),
            self.csw,
            clover=self.clover,
            cf=self.cf,
            xi0=self.xi0,
            nu=self.nu,
            csw_time=self.csw_time,
        )

    def doubt_about_mass(self) -> str | None:
        action = self.action()
        given = f"quark.mass = {self.mass}" if self.kappa is None else f"quark.kappa = {self.kappa}"
        hint = "" if self.kappa is None else _if_a_mass(self.kappa)
        if action.mass > _HEAVIEST:
            as_mass = "" if self.kappa is None else f"a bare quark mass of {action.mass:.3g}, "
            return f"{given} is {as_mass}far above the cutoff. {hint}".strip()
        # At infinite coupling the pion is massless where the site term's square is the sum of the
        # four hopping factors' squares. The critical mass of any other coupling is above that.
        if action.diagonal <= math.hypot(1, *[action.spatial_hopping] * 3):
            return f"{given} lies beyond the critical value of any gauge field. {hint}".strip()
        return None


def _if_a_mass(value: float) -> str:
    if abs(value) >= _HEAVIEST:
        return ""
    return f"If you mean a bare mass, write mass = {value} in place of kappa."
