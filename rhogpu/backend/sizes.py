"""The fastest batch and team sizes, which `rho doctor` keeps for a device and a kernel source."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path

from rhogpu.arrays import BATCHES
from rhogpu.backend.cache import cache_folders
from rhogpu.backend.launch_shape import TEAM_SIZES
from rhogpu.backend.source import entry_points, flattened_source
from rhogpu.errors import warn
from rhogpu.storage.atomic import WriteError, write_text


@dataclass(frozen=True)
class Sizes:
    """None leaves a choice to the backend."""

    #: The widest batch to take.
    batch: int | None = None
    #: The threads of the solver's teams on a GPU, and the batch that they were timed with.
    team: int | None = None
    team_batch: int | None = None

    def __post_init__(self) -> None:
        known = (self.batch, BATCHES), (self.team, TEAM_SIZES), (self.team_batch, BATCHES)
        for value, choices in known:
            if value is not None and (type(value) is not int or value not in choices):
                raise ValueError(f"{value!r} is not one of {choices}")


def kept_sizes(device: str) -> Sizes:
    """The defaults, if none are kept or they cannot be read."""
    for path in _paths(device)[::-1]:  # a folder that replaces a read-only one is newer
        try:
            return Sizes(**json.loads(path.read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            continue
        except (OSError, ValueError, TypeError) as fault:
            warn(f"the sizes in {path} are ignored ({fault}). `rho doctor --tune` replaces them")
    return Sizes()


def keep_sizes(device: str, sizes: Sizes) -> Path | None:
    """The file that now holds them, if one can be written."""
    path = _paths(device)[-1]
    try:
        write_text(path, json.dumps(asdict(sizes)) + "\n")
    except WriteError:
        warn(
            f"the sizes are not kept: {path} cannot be written. Set RHOGPU_CACHE to another folder"
        )
        return None
    return path


def _paths(device: str) -> list[Path]:
    sources = map(flattened_source, sorted({file for file, _ in entry_points()}))
    key = hashlib.sha256("\0".join([device, *sources]).encode()).hexdigest()[:24]
    return [folder / f"sizes-{key}.json" for folder in cache_folders()]
