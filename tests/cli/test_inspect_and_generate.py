import json

import numpy as np
import pytest

import rhogpu
from rhogpu.gauge.formats import read_gauge
from rhogpu.storage.checkpoint import new_checkpoint
from support import gauge_files
from support.fields import unit_links
from support.runs import damage_data, rho


def generate(folder, lattice="2x4x2x4", beta=5.7, status=0):
    options = f"--lattice {lattice} --beta {beta} --count 2 --seed 1 --thermalisation 3"
    return rho("generate", *options.split(), "--backend", "cpu", "--out", folder, status=status)


def test_generated_files_pass_inspection(tmp_path):
    printed = generate(tmp_path).stdout
    path = tmp_path / "cfg.0002.nersc"
    found = json.loads(rho("inspect", path, "--json").stdout)
    assert (found["format"], found["dims"]) == ("nersc", [2, 4, 2, 4])
    assert found["plaquette"] == pytest.approx(gauge_files.mean_plaquette(read_gauge(path).links))
    assert f"{path}  plaquette {found['plaquette']:.6f}" in printed
    assert "checksum, plaquette, link_trace" in rho("inspect", path).stdout
    assert generate(tmp_path).stdout == printed
    assert "another ensemble: its beta" in generate(tmp_path, beta=6, status=1).stderr


def test_an_open_anisotropic_field_is_made_and_described(tmp_path):
    options = "--lattice 4x4x4x4 --beta 5.8 --backend cpu --boundary open --anisotropy 3"
    printed = rho("generate", *options.split(), "--out", tmp_path).stdout
    path = tmp_path / "cfg.0001.nersc"
    found = json.loads(rho("inspect", path, "--json").stdout)
    assert found["boundary"] == "open"
    spatial, temporal = found["spatial_plaquette"], found["temporal_plaquette"]
    assert temporal > 2 * spatial
    assert found["plaquette"] == pytest.approx((4 * spatial + 3 * temporal) / 8)
    assert found["mean_of_existing_plaquettes"] == pytest.approx((4 * spatial + 3 * temporal) / 7)
    assert f"others: {found['mean_of_existing_plaquettes']:.6f}" in printed
    assert "mean_of_existing_plaquettes" in rho("inspect", path).stdout
    (links,) = rhogpu.generate((4,) * 4, 5.8, 1, 1, boundary="open", anisotropy=3, backend="cpu")
    assert np.array_equal(links, read_gauge(path).links)


@pytest.mark.parametrize("lattice", ["8x8x8", "8x8x8x0", "8x8x8xT", "-8x8x8x8"])
def test_a_bad_lattice_is_a_usage_error(tmp_path, lattice):
    assert "four positive extents" in generate(tmp_path, lattice, status=2).stderr


def test_a_file_without_extents_takes_the_lattice_option(tmp_path):
    path = tmp_path / "[bold]bare"
    path.write_bytes(gauge_files.bare_lime(unit_links((2, 2, 2, 4))))
    refusal = rho("inspect", path, "--json", status=1)
    assert refusal.stdout == ""
    assert "[bold]bare: it records no extents" in refusal.stderr
    found = json.loads(rho("inspect", path, "--lattice", "2X2X2X4", "--json").stdout)
    assert (found["dims"], found["plaquette"], found["link_trace"]) == ([2, 2, 2, 4], 1, 1)


def test_a_missing_file_is_named(tmp_path):
    assert "absent: No such file" in rho("inspect", tmp_path / "absent", status=1).stderr


def test_a_checkpoint_is_described_and_verified(tmp_path):
    path = tmp_path / "checkpoint"
    with new_checkpoint(path, "eigenvectors", {"name": "a\x1b[2Jb"}, {}) as checkpoint:
        checkpoint.add("eigenvalues", np.ones((4, 3)))
    assert json.loads(rho("inspect", path, "--json").stdout)["datasets"] == {"eigenvalues": [4, 3]}
    assert r"name  a\x1b[2Jb" in rho("inspect", path).stdout
    damage_data(path, "eigenvalues")
    assert "fails its checksum" in rho("inspect", path, status=1).stderr
