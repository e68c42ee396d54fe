"""scale.json: the lattice spacing that `rho scale` has found. Reading it needs no backend."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from rhogpu.errors import RhoError
from rhogpu.notation import name_some, with_error
from rhogpu.scale.anisotropy import Anisotropy
from rhogpu.scale.results import Scale
from rhogpu.scale.settings import ScaleSettings
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.weights import same_weights
from rhogpu.storage.correlator_file import CorrelatorSet
from rhogpu.storage.json_document import INLINE
from rhogpu.storage.retry import patiently

FILE_NAME = "scale.json"
FORMAT_VERSION = 1
_REMEDY = "Run `rho scale` again, or delete it."


@dataclass(frozen=True)
class ScaleParameters:
    settings: ScaleSettings = field(metadata=INLINE)
    dims: tuple[int, ...]
    #: With open boundaries, the slices at each end that no loop touches.
    margin: int | None


@dataclass(frozen=True)
class ScaleInputs:
    #: The SHA-256 of each gauge file.
    configurations: dict[str, str]
    #: Their reweighting factors.
    weights: dict[str, float] | None


@dataclass(frozen=True)
class ScaleFile:
    kind: str
    format_version: int
    program_version: str
    parameters: ScaleParameters
    fingerprint: str
    configs: list[str]
    inputs: ScaleInputs
    #: Why each gauge file that could not be used is so.
    rejected: dict[str, str]
    scale: Scale = field(metadata=INLINE)


def read_spacing(
    folder: Path,
    correlators: CorrelatorSet,
    weights: Mapping[str, float] | None = None,
    anisotropy: Estimate | None = None,
) -> tuple[Estimate | None, list[str]]:
    """a_s in fm with its statistical error, if `folder` has one, and any warnings.

    `weights` and `anisotropy` are those of the analysis, which the spacing should share.
    """
    path = folder / FILE_NAME
    try:
        document = json.loads(patiently(path.read_bytes, path, "scale file"))
        if document["format_version"] > FORMAT_VERSION:
            raise RhoError(f"{path} was written by a newer rhogpu. Upgrade to read it.")
        if document["spacing"] is None:
            empty = f"{path} holds no spacing, as its fits failed. Results stay in lattice units."
            return None, [empty]
        spacing = Estimate(*(float(document["spacing"][key]) for key in ("value", "error")))
        if not (0 < spacing.value < math.inf and 0 <= spacing.error < math.inf):
            raise ValueError
        measured_on = {name: str(sha) for name, sha in document["inputs"]["configurations"].items()}
        factors = document["inputs"].get("weights")
        factors = None if factors is None else {name: float(w) for name, w in factors.items()}
        xi = document.get("anisotropy", {"value": 1, "error": 0, "systematic": None})
        xi = Anisotropy(float(xi["value"]), float(xi["error"]), float(xi["systematic"] or 0))
    except FileNotFoundError:
        return None, []
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise RhoError(f"{path} is damaged. {_REMEDY}") from None
    warnings = _provenance_warnings(path, measured_on, correlators)
    if not same_weights(factors, weights):
        warnings.append(
            f"the spacing in {path} was measured with other reweighting factors than the "
            f"analysis has. {_REMEDY}"
        )
    if anisotropy and xi.contradicts(anisotropy):
        warnings.append(
            f"the spacing in {path} was measured with the anisotropy {xi.value:.4g}, but the "
            f"analysis has {with_error(anisotropy.value, anisotropy.error)}, so results in MeV are "
            "in doubt. Run `rho scale` again. If the two still differ, the quarks and the gluons "
            "have different anisotropies: tune quark.nu."
        )
    return spacing, warnings


def _provenance_warnings(
    path: Path, measured_on: dict[str, str], correlators: CorrelatorSet
) -> list[str]:
    """Other fields may be further ones of the same ensemble, which only the user can know."""
    ours: dict[str, str] = correlators.inputs.get("configurations", {})
    known, awaited = set(ours.values()), set(correlators.record.get("missing", ()))
    foreign = [name for name, sha256 in measured_on.items() if sha256 not in known]
    if replaced := [name for name in foreign if name in ours]:
        raise RhoError(f"{path} was measured on another gauge field named {replaced[0]}. {_REMEDY}")
    # The run's fields that are not yet contracted are known only by name.
    if len(foreign) < len(measured_on):
        foreign = [name for name in foreign if name not in awaited]
    if not foreign:
        return []
    return [
        f"the spacing comes from {path}, and {len(foreign)} of its {len(measured_on)} gauge fields "
        f"are not among those of the correlators: {name_some(foreign, 3)}. If they belong to "
        f"another ensemble, every result in MeV or fm is wrong. {_REMEDY}"
    ]
