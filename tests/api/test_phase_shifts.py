import numpy as np
import pytest

import rhogpu

LEVELS = [
    ((0, 0, 0), "T1u", 0.5107, 0.0040),
    ((0, 0, 1), "A1", 0.5517, 0.0026),
    ((0, 0, 1), "A1", 0.6845, 0.0049),
]
GOOD = {"levels": LEVELS, "extent": 16, "m_pi": (0.1673, 0.0016)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spacing": (-0.12, 0.001)}, "spacing = -0.12 .* must be positive"),
        ({"spacing": (0.12, -0.001)}, "spacing = 0.12 with error -0.001"),
        ({"spacing": (0, 0)}, "spacing = 0 .* must be positive"),
        ({"spacing": 0.12}, r"spacing must be \(value, error\)"),
        ({"m_pi": 0.1673}, r"m_pi must be \(value, error\), not 0.1673"),
        ({"m_pi": np.array(0.1673)}, r"m_pi must be \(value, error\)"),
        ({"m_pi": (np.nan, 0)}, "m_pi must be a finite number"),
        ({"m_pi": (0.1673, None)}, "m_pi must be a finite number"),
        ({"m_pi": "heavy"}, "m_pi: 'heavy' is not a number"),
        ({"extent": 0}, "extent L counts sites"),
        ({"extent": "16"}, "extent L must be a finite number"),
        ({"extent": (16, 16, 16)}, "extent L must be a finite number"),
        ({"extent": 10**400}, "too large"),
        ({"dispersion": "boosted"}, "continuum or lattice"),
        ({"levels": []}, "no levels"),
        ({"levels": None}, "levels must be rows"),
        ({"levels": LEVELS * 200}, "the limit is 500"),
        ({"levels": LEVELS[0]}, r"level 1: a row must be \(d, irrep, energy, error\)"),
        ({"levels": [*LEVELS, ((0, 1), "A1", 0.6, 0.01)]}, r"level 4: d must be \(dx, dy, dz\)"),
        ({"levels": [((0, 0, 0.5), "A1", 0.6, 0.01)]}, "dz must be a small whole number"),
        ({"levels": [((0, 0, 1), 1, 0.6, 0.01)]}, "irrep must be a name"),
        ({"levels": [((0, 0, 1), "A1", np.nan, 0.01)]}, "energy must be a finite number"),
        ({"levels": [((0, 0, 1), "A1", 0.6, "0.01")]}, "error must be a finite number"),
        ({"levels": [((0, 0, 1), "A1", 775, 6)]}, "lattice units"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(rhogpu.RhoError, match=message):
        rhogpu.phase_shifts(**GOOD | change)


def test_arrays_generators_and_text_are_taken_like_tuples():
    rows = ((np.array(d), irrep, np.float64(energy), error) for d, irrep, energy, error in LEVELS)
    assert rhogpu.phase_shifts(rows, np.int64(16), "0.1673(16)") == rhogpu.phase_shifts(**GOOD)
