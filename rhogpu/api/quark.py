"""The keywords that choose a quark's flavour and mass."""

from rhogpu.arguments import one_of
from rhogpu.dirac.action import hopping_parameter
from rhogpu.errors import RhoError
from rhogpu.operators.quarks import Flavour

_KappaAndMass = tuple[float | None, float | None]


def chosen_quark(
    flavour: Flavour | None, light: _KappaAndMass, strange: _KappaAndMass
) -> tuple[Flavour, float]:
    """Its flavour and kappa. With no `flavour`, it is the one whose mass is given."""
    has_light, has_strange = (any(v is not None for v in given) for given in (light, strange))
    if flavour is None and has_light and has_strange:
        raise RhoError(
            'both quarks have a mass, and one call solves for one: say flavour="light" or '
            'flavour="strange"'
        )
    one_of("flavour", flavour, ("light", "strange", None))
    if flavour == "light" or (flavour is None and not has_strange):
        return "light", hopping_parameter(*light)
    if not has_strange:
        raise RhoError('flavour="strange" needs strange_kappa or strange_mass')
    try:
        return "strange", hopping_parameter(*strange)
    except RhoError as fault:
        raise RhoError(f"in strange_kappa and strange_mass: {fault}") from None
