"""The template instances that the product asks CuPy for, found by running it."""

import hashlib
import json
from dataclasses import asdict, replace
from functools import cache

from rhogpu.backend.cuda import CudaBackend
from rhogpu.doctor.checks import run_checks
from rhogpu.doctor.sample import Sample
from support.emulation.build import CACHE, HERE
from support.emulation.stand_in import Machine
from support.emulation.toolkit import Resources, compile_with_nvrtc, real_module

# No kernel has this width on a GPU unless it follows the solver's batch.
NARROWEST = CudaBackend.lane_choices[0]


@cache
def _narrowest_instances():
    machine = Machine()
    assert all(result.passed for result in run_checks(Sample(machine.backend(), NARROWEST)))
    return machine.compilations


def requested(lanes):
    """What `rho doctor` compiles for a batch of that width."""
    return [
        replace(c, expression=c.expression.replace(f", {NARROWEST}>", f", {lanes}>"))
        for c in _narrowest_instances()
    ]


def resources(compilation, architecture):
    """From NVRTC, or from an earlier run on the same source."""
    version = real_module("cuda.bindings.nvrtc").nvrtcVersion()
    identity = repr((compilation, architecture, version, (HERE / "toolkit.py").read_text()))
    path = CACHE / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json"
    try:
        return Resources(**json.loads(path.read_text()))
    except (OSError, ValueError):
        code, options, expression = compilation.code, compilation.options, compilation.expression
        found = compile_with_nvrtc(code, options, expression, architecture)
        path.write_text(json.dumps(asdict(found)))
        return found
