import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]
# In pytest's place: it uses what a test would, and says where that is cached.
PROBE = """
import matplotlib, platformdirs, os, sys
print(os.environ.get("RHOGPU_CACHE") or platformdirs.user_cache_dir("rhogpu"))
print(matplotlib.get_cachedir(), matplotlib.get_configdir(), sep="\\n")
print(sys.argv[sys.argv.index("--basetemp") + 1])
"""


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_test_changes_nothing_outside_the_checkout(tmp_path):
    """The copy has no .ci folder, so a recipe that installed a browser would fail."""
    checkout, outside = tmp_path / "a checkout", tmp_path / "home"
    (tools := checkout / ".venv" / "bin").mkdir(parents=True)
    outside.mkdir()
    shutil.copy(CHECKOUT / "Makefile", checkout)
    (tools / "probe.py").write_text(PROBE)
    (tools / "pytest").write_text(f'#!/bin/sh\nexec "{sys.executable}" .venv/bin/probe.py "$@"\n')
    (tools / "pytest").chmod(0o755)
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "RHOGPU_CACHE", "MPLCONFIGDIR"], str(outside))
    command = ["make", "--silent", "--no-print-directory", "--old-file=.venv/dev-installed", "test"]
    printed = subprocess.check_output(command, cwd=checkout, env=os.environ | homes, text=True)
    folders = [(checkout / line).resolve() for line in printed.splitlines()]
    assert len(folders) == 4
    assert all(folder.is_relative_to(checkout.resolve()) for folder in folders)
    assert not list(outside.iterdir())
