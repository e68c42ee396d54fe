"""A generated ensemble as a folder of NERSC files, which can be resumed and extended."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from rhogpu import __version__
from rhogpu.backend import Backend
from rhogpu.errors import RhoError, warn
from rhogpu.gauge.formats import GaugeFileError, nersc, read_gauge, scan_gauge, write_nersc
from rhogpu.gauge.heatbath import SEPARATION, THERMALISATION, Chain, next_configuration
from rhogpu.gauge.observables import GaugeBoundary
from rhogpu.lattice.geometry import as_dims, format_extents
from rhogpu.storage.atomic import make_folder, remove_abandoned
from rhogpu.storage.retry import patiently

# The files of a periodic, isotropic chain have neither entry.
_UNSTATED = {"TIME_BOUNDARY": "periodic", "BARE_ANISOTROPY": "1.0"}


def write_ensemble(
    backend: Backend,
    folder: str | os.PathLike[str],
    dims: Sequence[int],
    beta: float,
    count: int,
    seed: int,
    *,
    thermalisation: int = THERMALISATION,
    separation: int = SEPARATION,
    boundary: GaugeBoundary = "periodic",
    anisotropy: float = 1.0,
    progress: Callable[[float], None] | None = None,
) -> list[Path]:
    """Make those of cfg.0001.nersc, cfg.0002.nersc, ... that the folder lacks, and list them all.

    A folder that holds any other ensemble is refused. The amounts of progress add up to `count`.
    """
    chain = Chain(as_dims(dims), beta, seed, thermalisation, separation, boundary, anisotropy)
    folder = Path(folder)
    for path in sorted(folder.glob("*.nersc")):
        _require_member(path, chain)
    paths = [folder / _file_name(number) for number in range(1, count + 1)]
    missing = [number for number, path in enumerate(paths, 1) if not _is_sound(path)]
    sweeps = sum(chain.sweeps_until(number) - chain.sweeps_until(number - 1) for number in missing)

    def swept(amount: float) -> None:
        if progress:
            progress(amount * count / sweeps)

    make_folder(folder)
    remove_abandoned(folder)
    links, latest = None, 0
    for number in missing:
        if latest != number - 1:
            links = read_gauge(paths[number - 2]).links
        links, latest = next_configuration(backend, chain, number, links, swept), number
        if paths[number - 1].exists():  # another job may have written it meanwhile
            _require_member(paths[number - 1], chain)
        origin = {"SEQUENCE_NUMBER": str(number), "CREATOR": f"rhogpu {__version__}"}
        write_nersc(paths[number - 1], links, _identity(chain) | origin)
    if progress and not missing:
        progress(count)
    return paths


def recorded_plaquette(path: Path) -> float:
    """Of a file that `write_ensemble` has listed, and so has verified."""
    with path.open("rb") as stream:
        return float(nersc.read_header(stream)[0]["PLAQUETTE"])


def _file_name(number: int) -> str:
    return f"cfg.{number:04d}.nersc"


def _identity(chain: Chain) -> dict[str, str]:
    action = {"TIME_BOUNDARY": chain.boundary, "BARE_ANISOTROPY": repr(float(chain.anisotropy))}
    # A version that knows neither entry still reads the label, and leaves such files alone.
    kind = "open " * (chain.boundary == "open") + "anisotropic " * (float(chain.anisotropy) != 1)
    return {
        **{key: value for key, value in action.items() if value != _UNSTATED[key]},
        "ENSEMBLE_LABEL": f"quenched {kind}Wilson, heatbath and 4 overrelaxations",
        "LATTICE": format_extents(chain.dims),
        "BETA": repr(float(chain.beta)),
        "SEED": str(chain.seed),
        "THERMALISATION": str(chain.thermalisation),
        "SEPARATION": str(chain.separation),
    }


def _require_member(path: Path, chain: Chain) -> None:
    remedy = "Choose another folder, or move that file away."
    with path.open("rb") as stream:
        try:
            header, _ = nersc.read_header(stream)
        except GaugeFileError:
            header = {}
    identity, header = _UNSTATED | _identity(chain), _UNSTATED | header
    if not identity.keys() <= header.keys():
        raise RhoError(f"{path} is damaged, or was not written by `rho generate`. {remedy}")
    for key, wanted in identity.items():
        if header[key] != wanted:
            raise RhoError(
                f"{path} belongs to another ensemble: its {key.lower().replace('_', ' ')} is "
                f"{header[key]!r}, not {wanted!r}. {remedy}"
            )
    number = header.get("SEQUENCE_NUMBER", "")
    if not number.isdecimal() or path.name != _file_name(int(number)):
        raise RhoError(f"{path} is configuration {number!r} under another name. {remedy}")


def _is_sound(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        patiently(lambda: scan_gauge(path), path, "gauge file")
    except GaugeFileError as fault:
        warn(f"making a damaged configuration again. {fault}", kind="damaged configuration")
        return False
    return True
