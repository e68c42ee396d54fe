from dataclasses import replace

import numpy as np
import pytest

from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.symmetry import CUBIC_GROUP, Rotation
from support.brute_force import Configuration
from support.fields import gauge_transform, random_unitary, unit_links
from support.runs import deviation

EXTENDED = OperatorSettings(basis="extended")
QUARTER_TURN, THIRD_TURN = Rotation((0, 2, 1), (1, 1, -1)), Rotation((1, 2, 0), (1, 1, 1))


def rotate_field(links, rotation):
    """U'_{R mu}(R x) = U_mu(x), where a link along -nu is the adjoint of the one behind."""
    length = links.shape[1]
    sites = np.indices((length,) * 3).reshape(3, -1)
    image = rotation.matrix.astype(int) @ sites
    rotated = np.empty_like(links)
    for mu, (nu, sign) in enumerate(zip((*rotation.axes, 3), (*rotation.signs, 1), strict=True)):
        link = links[:, sites[2], sites[1], sites[0], mu]
        x, y, z = (image - (sign < 0) * np.eye(4, dtype=int)[nu, :3, None]) % length
        rotated[:, z, y, x, nu] = link if sign > 0 else link.conj().mT
    return rotated


def first_copy(channel, rotation=CUBIC_GROUP[0]):
    operators = tuple(map(rotation.operator, channel.copies[0]))
    return replace(channel, name=f"one-{channel.name}", copies=(operators,))


@pytest.fixture(scope="module")
def measured(small):
    return channels(EXTENDED, {"n": 4}, small.dims)


@pytest.fixture(scope="module")
def unrotated(cpu, small, measured):
    return small.correlators(cpu, measured + [first_copy(channel) for channel in measured])


@pytest.mark.parametrize("rotation", [QUARTER_TURN, THIRD_TURN, Rotation((0, 1, 2), (1, -1, 1))])
def test_a_rotated_field_gives_the_rotated_directions(cpu, small, measured, unrotated, rotation):
    rotated = Configuration(rotate_field(small.links, rotation), 4)
    found = rotated.correlators(cpu, measured + [first_copy(c, rotation) for c in measured])
    for channel in measured:
        assert deviation(found[f"one-{channel.name}"], unrotated[f"one-{channel.name}"]) < 1e-9
        assert deviation(found[f"one-{channel.name}"], found[channel.name]) > 1e-3 or (
            len(channel.copies) == 1
        )
    averaged = [channel.name for channel in measured if channel.name.startswith("rho/")][3:]
    assert len(averaged) == 7
    for name in (*averaged, "rho/000", "pion/111", "pion/002"):
        assert deviation(found[name], unrotated[name]) < 1e-9


def test_gauge_invariance(cpu, small, measured, unrotated):
    rotation = random_unitary(np.random.default_rng(2), small.links.shape[:4])
    found = Configuration(gauge_transform(small.links, rotation), 4).correlators(cpu, measured)
    for name, matrix in found.items():
        assert deviation(matrix, unrotated[name]) < 1e-9


@pytest.fixture(scope="module")
def free():
    return Configuration(unit_links((4, 4, 4, 2)), modes=66)


# No two of the lowest 21 modes differ by (1, 1, 1), so that frame takes the next shell too.
@pytest.mark.parametrize(
    ("momentum", "modes"),
    [((0, 0, 0), 21), ((0, 0, 1), 21), ((1, 1, 0), 21), ((0, 0, 2), 21), ((1, 1, 1), 66)],
)
def test_on_unit_links_different_irreps_and_rows_do_not_correlate(cpu, free, momentum, modes):
    rows = [
        copy
        for channel in channels(EXTENDED, {"n": modes}, free.dims)
        for copy in channel.copies
        if channel.name.startswith("rho/") and copy[0].momenta == {momentum}
    ]
    assert len(rows) == 3
    names = tuple(map(str, range(18)))
    together = Channel("all/rows", names, (sum(rows, ()),), momentum, 1)
    matrix = np.abs(free.correlators(cpu, [together])["all/rows"][1]).reshape(3, 6, 3, 6)
    largest = matrix.max(axis=(1, 3))
    assert largest.diagonal().min() > 1e-4
    assert np.all(largest[~np.eye(3, dtype=bool)] < 1e-12 * largest.max())
