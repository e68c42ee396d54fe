"""Channels as correlators.h5 holds them, and the reading of version 1, which had no contents."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from rhogpu.arguments import file_path
from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError, RhoWarning
from rhogpu.operators import bases
from rhogpu.operators.channel import Channel
from rhogpu.operators.content import content
from rhogpu.operators.settings import OperatorSettings
from rhogpu.storage import correlator_file
from rhogpu.storage.content import Content, Meson
from rhogpu.storage.correlator_file import CorrelatorMatrix, CorrelatorSet

_ODD_IN_TIME = {"pion": (1,), "rho": (2, 5)}
_FIRST_PAIR = 6


def stored_matrix(channel: Channel, data: ComplexArray) -> CorrelatorMatrix:
    names = channel.operator_names
    contents = dict(zip(names, map(content, channel.copies[0]), strict=True))
    labels = channel.momentum, channel.irrep, channel.polarisation, channel.isospin
    return CorrelatorMatrix(data, names, *labels, contents)


def read_correlators(path: str | Path) -> CorrelatorSet:
    """The whole file, verified against its checksums."""
    return migrated(correlator_file.read_correlators(file_path("path", path)))


def migrated(correlators: CorrelatorSet) -> CorrelatorSet:
    """With the contents that version 1 lacks. Its parameters hold the whole [operators] table, so
    the operators are built again. Names serve only for a file that does not record that table."""
    if correlators.format_version > 1:
        return correlators
    rebuilt, channels = _rebuilt_channels(correlators), {}
    for name, matrix in correlators.channels.items():
        channel = rebuilt.get(name)
        if channel and set(matrix.operators) <= set(channel.operator_names):
            found = stored_matrix(channel, matrix.data)
            contents = {operator: found.contents[operator] for operator in matrix.operators}
            channels[name] = replace(found, operators=matrix.operators, contents=contents)
        else:
            channels[name] = replace(matrix, contents=_from_names(name, matrix, correlators))
    return replace(correlators, channels=channels, format_version=correlator_file.FORMAT_VERSION)


def _rebuilt_channels(correlators: CorrelatorSet) -> dict[str, Channel]:
    parameters = correlators.parameters
    try:
        settings = OperatorSettings.model_validate(parameters["operators"])
        with warnings.catch_warnings(action="ignore", category=RhoWarning):  # the run gave them
            channels = bases.channels(settings, parameters["widths"], parameters["dims"])
    except (KeyError, ValidationError, RhoError):
        return {}
    return {channel.name: channel for channel in channels}


def _from_names(name: str, matrix: CorrelatorMatrix, origin: CorrelatorSet) -> dict[str, Content]:
    """Version 1 kept the groups pion and rho to itself, and marked pairs in an s wave as A1.

    Which momenta a pair has is not recorded: () stands for the lowest that are not yet taken.
    """
    group = name.partition("/")[0]
    widths = origin.parameters.get("widths", {})
    pion = Meson("light", 1, True, (), max(widths.values(), default=0))
    two_pions = Content(((pion, pion),), time_reflection=1, g_parity=1)
    if group not in _ODD_IN_TIME:
        s_wave = matrix.isospin == 2 and matrix.irrep in ("A1", "A1g")
        return dict.fromkeys(matrix.operators, two_pions) if s_wave else {}
    contents = {}
    for operator in matrix.operators:
        parts = re.fullmatch(r"O(\d{1,9})(.+)", operator)
        number, width = (int(parts[1]), parts[2]) if parts else (1, "")
        meson = Meson("light", 1, group == "pion", matrix.momentum, widths.get(width, 0))
        sign = -1 if number in _ODD_IN_TIME[group] else 1
        single = Content(((meson,),), sign, g_parity=-1 if group == "pion" else 1)
        contents[operator] = two_pions if group == "rho" and number >= _FIRST_PAIR else single
    return contents
