"""Our energies as the variables of gvar and pyerrors, with their correlations.

Each level's systematic error is a further source, independent of all others.
"""

import hashlib
import importlib
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from rhogpu.errors import RhoError, warn
from rhogpu.exchange.energy_file import SampledEnergies
from rhogpu.statistics.resampling import as_configurations

#: A gvar.GVar or a pyerrors.Obs. Neither library has type annotations.
Variable: TypeAlias = Any
_SHORTEST_CHAIN = 5  # pyerrors' own limit


def gvar_variables(found: SampledEnergies) -> dict[str, Variable]:
    gvar = _library("gvar")
    _repeat_doubts(found)
    statistical = gvar.gvar(found.energies[0], found.covariance)
    return {
        level.label: energy + gvar.gvar(0, level.systematic)
        for level, energy in zip(found.levels, statistical, strict=True)
    }


def pyerrors_observables(found: SampledEnergies, ensemble: str | None) -> dict[str, Variable]:
    """pyerrors correlates whatever has the same name, so ours carry a hash of the energies."""
    pyerrors = _library("pyerrors")
    _repeat_doubts(found)
    energies = found.energies
    own = f"rhogpu {hashlib.sha256(energies.tobytes()).hexdigest()[:8]}"
    if found.method == "jackknife" and len(energies) - 1 == len(found.configs):
        chains = [ensemble] * len(found.configs) if ensemble else found.chains
        statistical = _on_configurations(pyerrors, found, chains or [own] * len(found.configs))
    elif ensemble:
        raise RhoError(
            "only a jackknife with bins of 1 gives each configuration's share, which pyerrors "
            f"needs to correlate the energies with the ensemble {ensemble!r}"
        )
    else:
        statistical = _from_covariance(pyerrors, found, own)
    observables = {}
    for number, (level, energy) in enumerate(zip(found.levels, statistical, strict=True), 1):
        name = f"{own} systematic {number}"
        total = energy + pyerrors.cov_Obs(0.0, level.systematic**2, name)
        total.tag = level.label
        # The configurations count as independent, as they do in our own errors.
        total.gamma_method(S=0)
        observables[level.label] = total
    return observables


def _on_configurations(
    pyerrors: ModuleType, found: SampledEnergies, chains: Sequence[str]
) -> list[Variable]:
    values = as_configurations(found.energies[1:], "jackknife", found.energies[0])
    names = list(dict.fromkeys(chains))
    members = [np.flatnonzero(np.array(chains) == name) for name in names]
    if min(map(len, members)) < _SHORTEST_CHAIN:
        raise RhoError(f"pyerrors needs {_SHORTEST_CHAIN} configurations in each replica")
    numbers = [_numbers([found.configs[row] for row in rows.tolist()]) for rows in members]
    return [pyerrors.Obs([column[rows] for rows in members], names, numbers) for column in values.T]


def _numbers(configs: Sequence[str]) -> list[int]:
    """The last integer of each name, or 1, 2, ... if those do not ascend."""
    numbers = [int(found[-1]) for name in configs if (found := re.findall(r"\d{1,15}", name))]
    if len(numbers) == len(configs) and np.all(np.diff(numbers) > 0):
        return numbers
    return list(range(1, len(configs) + 1))


def _from_covariance(pyerrors: ModuleType, found: SampledEnergies, name: str) -> list[Variable]:
    # pyerrors refuses a matrix that rounding has left unsymmetric, or with a negative eigenvalue.
    covariance = (found.covariance + found.covariance.T) / 2
    covariance += 1e-12 * np.diag(covariance.diagonal())
    made = pyerrors.cov_Obs(found.energies[0].tolist(), covariance, name)
    return made if isinstance(made, list) else [made]


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise RhoError(f"this needs {name}: pip install 'rhogpu[{name}]'") from None


def _repeat_doubts(found: SampledEnergies) -> None:
    for level in found.levels:
        if level.doubt:
            warn(f"{level.label} is in doubt: {level.doubt}", kind="doubted level")
