"""Channels from the run file's own operators."""

from collections.abc import Mapping, Sequence

from rhogpu.errors import RhoError
from rhogpu.operators.channel import Channel, make_channel
from rhogpu.operators.content import with_g_parity
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.operator import Operator, Width
from rhogpu.operators.settings import MesonSettings, UserChannelSettings, UserOperatorSettings
from rhogpu.operators.symmetry import project
from rhogpu.operators.vanishing import cancels

_RESERVED_GROUPS = ("rho", "pion", "configs", "profile", "bulk_pion")


def user_channels(
    tables: Sequence[UserChannelSettings], widths: Mapping[str, Width], dims: Sequence[int]
) -> list[Channel]:
    made: dict[str, Channel] = {}
    for table in tables:
        if table.name in made:
            raise RhoError(f"operators.channels: two channels are named {table.name!r}")
        if table.name.partition("/")[0] in _RESERVED_GROUPS:
            raise RhoError(
                f"operators.channels: rename {table.name!r}, since the groups "
                f"{', '.join(_RESERVED_GROUPS)} are the program's own"
            )
        operators: dict[str, Operator] = {}
        for entry in table.operators:
            try:
                if entry.name in operators:
                    raise RhoError("two operators have this name")
                operators[entry.name] = _operator(entry, widths)
            except RhoError as fault:
                raise RhoError(
                    f"operators.channels: {table.name!r}, operator {entry.name!r}: {fault}"
                ) from None
        try:
            made[table.name] = make_channel(table.name, operators, dims, average=table.average)
        except RhoError as fault:
            raise RhoError(f"operators.channels: {fault}") from None
    return list(made.values())


def _operator(entry: UserOperatorSettings, widths: Mapping[str, Width]) -> Operator:
    operator, *second = (_meson(table, widths) for table in entry.mesons)
    if second:
        operator = two_mesons(operator, second[0], entry.isospin)
    elif entry.isospin not in (None, operator.isospin):
        raise RhoError(f"its one meson has isospin {operator.isospin}, not {entry.isospin}")
    if entry.g_parity and not cancels(operator):
        operator = with_g_parity(operator, entry.g_parity)
        if cancels(operator):
            raise RhoError(f"it has no part with g_parity = {entry.g_parity}")
    if entry.project is None:
        return operator
    projected = project(operator, None if entry.project == "scalar" else entry.project)
    if operator.terms and not projected.terms:
        raise RhoError(
            f"it vanishes when projected on {entry.project}, as it has no part that transforms "
            "so. The projection includes reflections, so parity counts."
        )
    return projected


def _meson(table: MesonSettings, widths: Mapping[str, Width]) -> Operator:
    if table.width is not None and table.width not in widths:
        raise RhoError(f"unknown width {table.width!r}: choose from {', '.join(widths)}")
    width = max(widths.values()) if table.width is None else widths[table.width]
    return meson(table.matrix, width, table.momentum, table.isospin, table.flavour)
