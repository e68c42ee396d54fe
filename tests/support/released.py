"""What releases have promised, in tests/released/. A promise may be added, and never lost.

At a release, run the tests once with RHOGPU_RECORD_RELEASE=1 to add what is new.
"""

import os
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "released"


def assert_kept(name, facts):
    path, facts = FOLDER / f"{name}.txt", set(facts)
    promised = set(path.read_text().splitlines()) if path.exists() else set()
    assert not promised - facts, f"lost from {name}: {sorted(promised - facts)}"
    if os.environ.get("RHOGPU_RECORD_RELEASE"):
        path.write_text("".join(f"{fact}\n" for fact in sorted(facts)))
    else:
        assert promised, f"{path} is missing"


def json_keys(value, path=""):
    """The path to each key, with [] for a list's entries."""
    if isinstance(value, list):
        return {key for entry in value for key in json_keys(entry, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    paths = {f"{path}.{key}": entry for key, entry in value.items()}
    return set(paths).union(*(json_keys(entry, inner) for inner, entry in paths.items()))
