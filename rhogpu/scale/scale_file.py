"""scale.json: the lattice spacing that `rho scale` has found. Reading it needs no backend."""

import json
import math
from collections.abc import Mapping
from pathlib import Path

from rhogpu.errors import RhoError, warn

FILE_NAME = "scale.json"
FORMAT_VERSION = 1


def read_spacing(
    folder: Path, gauge_hashes: Mapping[str, str] | None = None
) -> tuple[float, float] | None:
    """The spacing in fm and its statistical error, if `folder` has one.

    It must not come from other fields of the same names as those in `gauge_hashes`.
    """
    path = folder / FILE_NAME
    try:
        document = json.loads(path.read_bytes())
        if document["format_version"] > FORMAT_VERSION:
            raise RhoError(f"{path} was written by a newer rhogpu. Upgrade to read it.")
        if document["spacing"] is None:
            warn(f"{path} holds no spacing, as its fits failed. Results stay in lattice units.")
            return None
        for name, sha256 in document["inputs"]["configurations"].items():
            if (gauge_hashes or {}).get(name, sha256) != sha256:
                raise RhoError(
                    f"{path} was measured on another gauge field named {name}. "
                    "Run `rho scale` again, or delete it."
                )
        value, error = (float(document["spacing"][key]) for key in ("value", "error"))
        if not (0 < value < math.inf and 0 <= error < math.inf):
            raise ValueError
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RhoError(f"{path} is damaged. Run `rho scale` again, or delete it.") from None
    return value, error
