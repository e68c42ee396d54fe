"""The sections of results.json that describe channels, the pion and the smearing."""

from typing import Any

import numpy as np

from rhogpu.analysis.channel import Channel, parse_operator, two_pion_operators
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.level_results import energy_record, level_record, numbers
from rhogpu.spectrum.levels import Choice, extract_levels
from rhogpu.statistics.resampling import Resampling


def channel_record(channel: Channel, resampling: Resampling) -> dict[str, Any]:
    matrix, correlator = channel.matrix, channel.correlator
    return {
        "kind": channel.kind,
        "momentum": list(matrix.momentum),
        "irrep": matrix.irrep,
        "polarisation": list(matrix.polarisation),
        "isospin": matrix.isospin,
        "operators": list(matrix.operators),
        "period": correlator.decay.period,
        "folded": correlator.folded,
        "thermal_exponent": correlator.thermal,
        "notes": list(correlator.notes),
        "levels": [level_record(level, resampling) for level in channel.levels],
        "operator_sets": _operator_sets(channel, resampling) if channel.kind == "rho" else [],
        "correlators": _correlators(channel, resampling),
    }


def _operator_sets(channel: Channel, resampling: Resampling) -> list[dict[str, Any]]:
    """The levels from the whole basis and from parts of it, as in the paper's figure."""
    everything = channel.correlator.operators
    pairs = tuple(two_pion_operators(channel.kind, everything))
    quarks = tuple(name for name in everything if name not in pairs)
    widths = list(dict.fromkeys(parse_operator(name)[1] for name in quarks))
    suffix = " + pi-pi" if pairs else ""
    sets = {everything: "all"}
    for width in widths[:3]:
        group = tuple(name for name in quarks if parse_operator(name)[1] == width)
        sets.setdefault(group + pairs, f"width {width}{suffix}")
    if quarks:
        sets.setdefault(quarks[:1] + pairs, quarks[0] + suffix)
        sets.setdefault(quarks, "no pi-pi")
    t0 = next((level.gevp.t0 for level in channel.levels if level.gevp), None)
    choices = {level.index: Choice(t0=t0) for level in channel.levels}
    records = []
    for operators, label in sets.items():
        levels = extract_levels(channel.correlator.subset(operators), resampling, choices)
        energies = [{"level": level.index + 1, **energy_record(level.energy)} for level in levels]
        records.append({"label": label, "operators": list(operators), "t0": t0, "levels": energies})
    return records


def _correlators(channel: Channel, resampling: Resampling) -> list[dict[str, Any]]:
    """As measured: the first operator, the lowest two-pion one or the second, and their mixing."""
    names = channel.matrix.operators
    pairs = [name for name in two_pion_operators(channel.kind, names) if name != names[0]]
    other = names.index(pairs[0]) if pairs else min(1, len(names) - 1)
    records = []
    for sink, source in dict.fromkeys([(0, 0), (other, other), (0, other), (other, 0)]):
        mean = resampling.means(channel.matrix.data[:, :, sink, source])
        imaginary = np.abs(mean[0, 1:].imag).sum() > np.abs(mean[0, 1:].real).sum()
        part = mean.imag if imaginary else mean.real
        records.append(
            {
                "sink": names[sink],
                "source": names[source],
                "part": "imaginary" if imaginary else "real",
                "t": list(range(part.shape[1])),
                "value": numbers(part[0]),
                "error": numbers(resampling.error(part)),
            }
        )
    return records


def pion_record(ensemble: Ensemble) -> dict[str, Any]:
    """Each frame's energy beside sqrt(m^2 + p^2) and cosh E = cosh m + 2 sum sin^2(p_k/2)."""
    m_pi, rows = ensemble.m_pi, []
    pions = [channel for channel in ensemble.channels.values() if channel.kind == "pion"]
    for channel in sorted(pions, key=lambda pion: np.linalg.norm(pion.matrix.momentum)):
        d = channel.matrix.momentum
        p = 2 * np.pi * np.array(d) / ensemble.correlators.parameters["dims"][:3]
        row = {
            "channel": channel.name,
            "momentum": list(d),
            **energy_record(channel.levels[0].energy),
        }
        mass = np.array([m_pi.value, m_pi.error] if m_pi else [np.nan, np.nan])
        continuum = np.sqrt(mass[0] ** 2 + p @ p)
        lattice = np.arccosh(np.cosh(mass[0]) + 2 * (np.sin(p / 2) ** 2).sum())
        predictions = {
            "continuum": continuum,
            "continuum_error": mass[1] * mass[0] / continuum,
            "lattice": lattice,
            "lattice_error": mass[1] * np.sinh(mass[0]) / np.sinh(lattice),
        }
        rows.append(row | {key: numbers(value) for key, value in predictions.items()})
    return {
        "mass": m_pi.value if m_pi else None,
        "mass_error": m_pi.error if m_pi else None,
        "dispersion": rows,
    }


def profile_record(ensemble: Ensemble) -> dict[str, Any] | None:
    profile = ensemble.correlators.profile
    if profile is None:
        return None
    psi = ensemble.resampling.means(profile.psi)
    return {
        "distance": numbers(profile.distance),
        "widths": [int(width) for width in profile.widths],
        "value": numbers(psi[0]),
        "error": numbers(ensemble.resampling.error(psi)),
    }
