"""The flags, keys and signatures of docs/api.md. The tests of `rho scale` and `rho doctor` hold
those two commands' JSON, since they have it at hand."""

import inspect
import json
import shutil
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import click
import h5py
import numpy as np
import pytest

import rhogpu
from rhogpu.cli.main import main
from rhogpu.settings.run_file import Run
from rhogpu.storage.correlator_file import write_correlators
from support.fields import unit_links
from support.released import assert_kept, json_keys
from support.runs import rho
from support.synthetic_correlators import M_PI, PAPER_FRAMES, isospin_two, synthetic_ensemble

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning")

MOST_NEEDED = 7
SAMPLES = Path(__file__).parents[1] / "cli" / "runs" / "version_1"
LEVELS = [
    ((0, 0, 0), "T1u", 0.5107, 0.0040),
    ((0, 0, 1), "A1", 0.5517, 0.0026),
    ((0, 0, 1), "A1", 0.6845, 0.0049),
    ((1, 1, 0), "A1", 0.6948, 0.0019),
]
S_WAVE = [((0, 0, 0), "A1g", 0.3550, 0.002), ((0, 0, 1), "A1", 0.6200, 0.003)]


def printed(*arguments):
    return json.loads(rho(*arguments, "--json").stdout)


def test_commands_and_flags():
    facts, context = [], click.Context(main)
    for name in main.list_commands(context):
        parameters = main.get_command(context, name).params
        arguments = [p for p in parameters if isinstance(p, click.Argument)]
        facts += [f"{name} takes argument {place}" for place in range(1, len(arguments) + 1)]
        required = {p.opts[0] for p in parameters if p.required and p not in arguments}
        old = {"generate": {"--lattice", "--beta"}, "phase-shift": {"--L", "--m-pi"}}
        assert required <= old.get(name, set())
        assert sum(argument.required for argument in arguments) <= 1
        for option in (p for p in parameters if p not in arguments):
            values = [""] if option.is_flag or option.count else [" VALUE"]
            values += [f" {choice}" for choice in getattr(option.type, "choices", ())]
            facts += [f"{name} {flag}{value}" for flag in option.opts for value in values]
    assert_kept("flags", facts)


def test_run_file_keys():
    schema = Run.model_json_schema()

    def facts(node, path):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        yield from (f"{path} = {value}" for value in node.get("enum", ()))
        for inner in (*node.get("anyOf", ()), *filter(None, [node.get("items")])):
            yield from facts(inner, path)
        for key, inner in node.get("properties", {}).items():
            yield f"{path}.{key}"
            if key not in node.get("required", ()):
                yield f"{path}.{key} is optional"
            yield from facts(inner, f"{path}.{key}")

    assert_kept("run-file", facts(schema, ""))
    Run.model_validate({"gauge": {"files": "*"}, "quark": {"kappa": 0.1}})  # nothing else is needed


def signature_facts(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    required = sum(p.default is p.empty and p.kind is not p.VAR_KEYWORD for p in parameters)
    yield from (f"{name} needs at most {count}" for count in range(required, MOST_NEEDED + 1))
    for place, parameter in enumerate(parameters, 1):
        if parameter.kind is parameter.VAR_KEYWORD:
            continue
        yield f"{name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} has {parameter.name} in place {place}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}=) is optional"


def attribute_facts(name, item):
    names = {*dir(item), *(field.name for field in (fields(item) if is_dataclass(item) else ()))}
    return [f"{name}.{attribute}" for attribute in names if not attribute.startswith("_")]


def test_signatures_and_attributes():
    facts = list(rhogpu.__all__)
    for name in rhogpu.__all__:
        item = getattr(rhogpu, name)
        if inspect.isclass(item) and issubclass(item, Exception):
            facts += [f"{name} is a {base.__name__}" for base in item.__mro__[1:-2]]
            continue
        facts += signature_facts(name, item)
        facts += attribute_facts(name, item) if inspect.isclass(item) else ()
    solver = rhogpu.DiracSolver(unit_links((2, 2, 2, 2)), 0.1, backend="cpu")
    facts += [*attribute_facts("DiracSolver", solver), *signature_facts("solve", solver.solve)]
    found = rhogpu.read_correlators(SAMPLES / "out" / "correlators.h5")
    parts = {"": found, ".channels[]": found.channels["rho/000"], ".profile": found.profile}
    for path, part in parts.items():
        facts += attribute_facts(f"read_correlators(){path}", part)
    assert_kept("python", facts)


def checkpoint_facts(path):
    facts = json_keys(printed("inspect", path))
    with h5py.File(path) as file:
        facts |= {f"/ has {key}" for key in file.attrs}
        file.visititems(lambda name, item: facts.update(f"/{name} has {k}" for k in item.attrs))
    return facts


def test_status_inspect_and_checkpoints(tmp_path):
    study = shutil.copytree(SAMPLES, tmp_path / "study", ignore=shutil.ignore_patterns("out"))
    rho("contract", study / "run.toml")
    assert_kept("status", json_keys(printed("status", study / "run.toml")))
    assert_kept("inspect", json_keys(printed("inspect", study / "configs" / "cfg.0001.nersc")))
    folder = study / "out" / "cfg.0001.nersc"
    assert_kept("eigenvectors.h5", checkpoint_facts(folder / "eigenvectors.h5"))
    assert_kept("perambulator.h5", checkpoint_facts(folder / "perambulators" / "t000.h5"))
    assert_kept("correlators.h5", checkpoint_facts(folder / "correlators.h5"))
    assert_kept("ensemble.h5", checkpoint_facts(study / "out" / "correlators.h5"))


def test_analyze(tmp_path):
    frames = {name: PAPER_FRAMES[name] for name in ("rho/001", "rho/110")}
    study = synthetic_ensemble(0, 100, frames, moving_pions=False)
    pair = isospin_two(np.random.default_rng(0), 2 * M_PI + 0.02, configs=100, period=64)
    study = replace(study, channels=study.channels | {"pipi2/000": pair})
    write_correlators(tmp_path / "correlators.h5", study)
    fits = [{"channel": "pion/000", "t0": 2}]
    settings = {"spacing": "0.1239(13)", "exclude": ["cfg.0"], "fits": fits}
    returned = rhogpu.analyze(tmp_path / "correlators.h5", tmp_path, **settings)
    assert returned == json.loads((tmp_path / "results.json").read_text())
    returned["channels"] = list(returned["channels"].values())
    assert_kept("results.json", json_keys(returned))
    assert_kept("energies.h5", checkpoint_facts(tmp_path / "energies.h5"))


def test_spectrum(tmp_path):
    pion = synthetic_ensemble(0, 60, {}, moving_pions=False).channels["pion/000"].data
    np.save(tmp_path / "pion.npy", pion)
    assert_kept("spectrum", json_keys(printed("spectrum", tmp_path / "pion.npy", "--period", 64)))
    assert_kept("spectrum", json_keys(rhogpu.energies(pion, period=64)))


@pytest.mark.parametrize(("wave", "levels"), [("p", LEVELS), ("s", S_WAVE)])
def test_phase_shift(tmp_path, wave, levels):
    rows = [("dx", "dy", "dz", "irrep", "energy", "error"), *((*d, *rest) for d, *rest in levels)]
    (table := tmp_path / "levels.csv").write_text("\n".join(",".join(map(str, r)) for r in rows))
    options = "--L", 16, "--m-pi", "0.1673(16)", "--spacing", "0.1239(13)", "--wave", wave
    assert_kept(f"{wave}-wave", json_keys(printed("phase-shift", table, *options)))
    if wave == "p":
        found = rhogpu.phase_shifts(levels, 16, (0.1673, 0.0016), spacing=(0.1239, 0.0013))
        assert_kept("p-wave", json_keys(found))
