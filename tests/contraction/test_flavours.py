"""Each line of a diagram is that of its own flavour."""

import numpy as np
import pytest

from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from support.brute_force import Configuration
from support.every_assignment import MIXED, back, dense, entry
from support.fields import random_links


@pytest.fixture(scope="module")
def problems():
    """The second's perambulators stand for strange ones."""
    return [Configuration(random_links((3, 3, 3, 2), seed, spread=0.4), 3) for seed in (1, 2)]


@pytest.mark.parametrize("channel", MIXED, ids=lambda channel: channel.name)
def test_mixed_flavours_match_the_sum_over_permutations(cpu, problems, channel):
    light, strange = problems
    lines = (
        QuarkLine(strange.perambulator, [1, 0], "strange"),
        QuarkLine(light.perambulator, [0, 1]),
    )
    plan = plan_contractions([channel], Box(light.dims))
    found = correlators(cpu, plan, *light.inputs[:3], lines)[channel.name][1]

    def plain(sink, source, t, t0):
        def line(is_strange, to, start):
            tau = dense(
                problems[is_strange].perambulator((t, t0)[to or start], (t, t0)[to * start])
            )
            return back(tau) if to > start else tau

        return entry(light, sink, source, t, t0, line)

    (operators,) = channel.copies
    expected = [[plain(a, b, 1, 0) + plain(a, b, 0, 1) for b in operators] for a in operators]
    np.testing.assert_allclose(2 * found, expected, rtol=1e-10)


def test_both_flavours_need_the_same_source_times(cpu, problems):
    light, strange = problems
    lines = QuarkLine(light.perambulator, [0, 1]), QuarkLine(strange.perambulator, [1], "strange")
    with pytest.raises(RhoError, match=r"strange perambulators have the source times \[1\]"):
        correlators(cpu, plan_contractions(MIXED, Box(light.dims)), *light.inputs[:3], lines)
