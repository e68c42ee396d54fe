import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu import Width, meson, project, two_mesons
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel, make_channel
from rhogpu.operators.content import content
from rhogpu.operators.irreps import shared_irrep
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.symmetry import CUBIC_GROUP
from rhogpu.scattering.frame import Frame
from rhogpu.storage.content import Meson, content_text, parse_content
from support.brute_force import Configuration
from support.fields import random_links

DIMS, REST, Z = (16, 16, 16, 32), (0, 0, 0), (0, 0, 1)
RHO = [c for c in channels(OperatorSettings(basis="extended"), {"n": 4}, DIMS) if c.irrep]
MATRICES = ["1", "g5", "gt", "g5 gt", "gz", "gt gz", "gz g5", "gx gy", "Dz", "gt Dz", "gx g5 Dy"]


def pair(first, second, isospin=1, momenta=(REST, Z)):
    return two_mesons(meson(first, 4, momenta[0]), meson(second, 4, momenta[1]), isospin)


def pi_omega(momentum=REST):
    return two_mesons(meson("g5", 4), meson("gz", 4, momentum, isospin=0))


@pytest.fixture(scope="module")
def links():
    return random_links((3, 3, 3, 3), seed=3, spread=0.4)


@pytest.fixture(scope="module")
def contract(cpu):
    """Operators of every kind of diagram, their contents, and C on a given field."""
    operators = [meson(matrix, 4, Z) for matrix in [*MATRICES, "g5 gt Dz Dx", "gx LR"]]
    operators += [pair("g5", "g5"), pair("g5", "g5 gt"), pair("g5", "gz"), pi_omega(Z)]
    channel = Channel("all/001", tuple(map(str, range(len(operators)))), (tuple(operators),), Z, 1)
    return lambda links: Configuration(links, 4).correlators(cpu, [channel])["all/001"], operators


def assert_related(image, original, signs):
    assert set(signs) == {1, -1}
    scale = np.abs(original).max(axis=0)
    assert scale.min() > 1e-9 * scale.max()  # so that a wrong sign would show in every entry
    assert np.all(np.abs(image - np.outer(signs, signs) * original) < 1e-7 * scale)


def test_a_field_reflected_in_time_gives_the_signs(links, contract):
    correlators, operators = contract
    times = np.arange(len(links))
    reflected = links[-times]
    reflected[..., 3, :, :] = links[-times - 1][..., 3, :, :].conj().mT
    signs = [content(operator).time_reflection for operator in operators]
    assert_related(correlators(reflected)[-times], correlators(links), signs)


def test_a_charge_conjugate_field_gives_the_g_parities(links, contract):
    correlators, operators = contract
    signs = [content(operator).g_parity for operator in operators]
    assert_related(correlators(links.conj()), correlators(links), signs)


def test_known_mesons():
    pion, rho, a1, b1 = (content(meson(matrix, 4)) for matrix in ("g5", "gz", "gz g5", "gx gy"))
    assert [found.g_parity for found in (pion, rho, a1, b1)] == [-1, 1, -1, 1]
    assert pion.products == ((Meson("light", 1, True, REST, 4),),)
    assert content(meson("g5 + g5 gt", 4)).time_reflection == 0
    assert content(meson("Rz", 4, Z)).g_parity == 0
    assert content(meson("Rz", 4)).g_parity == 1  # at rest it is Dz


@pytest.mark.parametrize(
    ("operator", "pions"),
    [
        (meson("g5 gt LR", Width(4, 0.3), Z), 1),
        (meson("gy gz Dx + gz gx Dy + gx gy Dz", 4), 1),
        (meson("gx gy Dz", 4), 0),
        (meson("g5 Dz", 4), 0),
        (meson("g5", 4, isospin=0), 0),
        (pair("g5", "g5 gt"), 2),
        (pair("g5 LR", "g5", isospin=2), 2),
        (pair("g5", "gz"), 0),
        (pi_omega(), 0),
        (two_mesons(meson("g5", 4), meson("g5", 4, isospin=0)), 0),
        (pair("g5", "g5") + meson("gz", 4, Z), 0),
        (0 * meson("g5", 4), 0),
    ],
)
def test_pions_are_recognised_and_the_record_reads_back(operator, pions):
    found = content(operator)
    assert [found.is_pions(count) for count in (1, 2)] == [pions == 1, pions == 2]
    assert parse_content(content_text(found)) == found


@pytest.mark.parametrize("channel", RHO, ids=lambda channel: channel.name)
def test_the_built_in_irreps_follow_from_their_operators(channel):
    found = shared_irrep(channel.copies[0], channel.momentum)
    assert found == (channel.irrep, channel.polarisation)


@given(st.sampled_from(RHO), st.sampled_from(CUBIC_GROUP))
def test_an_irrep_keeps_its_name_in_any_direction(channel, rotation):
    momentum = rotation.vector(channel.momentum)
    irrep, polarisation = shared_irrep([*map(rotation.operator, channel.copies[0])], momentum)
    assert Frame(momentum, irrep).irrep == channel.irrep
    assert not np.cross(polarisation, rotation.vector(channel.polarisation)).any()


@pytest.mark.parametrize(
    ("operators", "irrep"),
    [
        ([meson("gx + i gy", 4), meson("Dx + i Dy", 4)], "T1u"),
        ([meson("gx + 2 gy", 4, Z)], "E"),
        ([meson("gz", 4), pi_omega()], ""),  # the s wave of pi-omega is the b1
        ([meson("gx", 4), meson("gy", 4)], ""),  # two rows
        ([meson("gx + gz", 4, Z)], ""),  # two irreps
        ([pair("g5", "g5", momenta=((1, 0, 0), (-1, 0, 1)))], ""),
        ([project(pair("g5", "g5", momenta=((1, 0, 0), (-1, 0, 1))), (1, 0, 0))], "E"),
        ([meson("1", 4, Z)], ""),  # the a0 shares the rho's irrep, but not its G parity
        ([meson("gz", 4, isospin=0)], ""),
        ([meson("gx", 4, (0, 1, 2))], "A2"),
        ([pair("g5", "g5 gt", isospin=2)], "A1"),
    ],
)
def test_the_irrep_of_a_users_channel(operators, irrep):
    named = {f"O{number}n": operator for number, operator in enumerate(operators, 1)}
    assert make_channel("a/b", named, DIMS).irrep == irrep
