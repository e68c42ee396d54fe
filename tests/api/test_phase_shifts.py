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
        ({"m_pi": (0.1673, None)}, "m_pi must be a real number"),
        ({"m_pi": "heavy"}, "m_pi: 'heavy' is not a number"),
        ({"extent": 0}, "extent L counts sites"),
        ({"extent": "16"}, "extent L must be a real number"),
        ({"extent": (16, 16)}, "extent L must be one value, or one for each of the 3 levels"),
        ({"extent": 10**400}, "ordinary size"),
        ({"dispersion": "boosted"}, "one of continuum, lattice"),
        ({"m_pi": None}, "no pion mass"),
        ({"wave": 1}, "wave must be one of p, s"),
        ({"max_energy": -1}, "max_energy must be positive"),
        ({"max_energy": np.nan}, "max_energy must be a finite number"),
        ({"use": [1, 0]}, "use must be one value, or one for each"),
        ({"use": [1, 0, "no"]}, "level 3: use must be True, False or None"),
        ({"systematic": -0.1}, "level 1: .*error -0.1"),
        ({"covariance": [[1], [1, 2]]}, "covariance must be a rectangular array"),
        ({"covariance": np.eye(2)}, "there are 3 levels"),
        ({"covariance": 1j * np.eye(3)}, "real numbers only"),
        ({"covariance": "absent.npy"}, "cannot read the covariance absent.npy"),
        ({"samples": 0.5}, r"must be \(1 \+ samples, 3\)"),
        ({"samples": {"E": np.ones((9, 3))}}, "no array 'energy', but 'E'"),
        ({"samples": np.ones((9, 3)), "covariance": np.eye(3)}, "only one of the two"),
        ({"resampling": "jackknife"}, "none were given"),
        ({"resampling": "jack"}, "resampling must be one of"),
        ({"levels": []}, "no levels"),
        ({"levels": None}, "levels must be rows"),
        ({"levels": LEVELS * 200}, "the limit is 500"),
        ({"levels": LEVELS[0]}, r"level 1: a row must be \(d, irrep, energy, error\)"),
        ({"levels": [*LEVELS, ((0, 1), "A1", 0.6, 0.01)]}, r"level 4: d must be \(dx, dy, dz\)"),
        ({"levels": [((0, 0, 0.5), "A1", 0.6, 0.01)]}, "dz must be a small whole number"),
        ({"levels": [((0, 0, 1), 1, 0.6, 0.01)]}, "irrep must be a name"),
        ({"levels": [((0, 0, 1), "A1", np.nan, 0.01)]}, "energy must be a finite number"),
        ({"levels": [((0, 0, 1), "A1", 0.6, "0.01")]}, "error must be a real number"),
        ({"levels": [((0, 0, 1), "A1", 775, 6)]}, "lattice units"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(rhogpu.RhoError, match=message):
        rhogpu.phase_shifts(**GOOD | change)


def test_arrays_generators_and_text_are_taken_like_tuples():
    rows = ((np.array(d), irrep, np.float64(energy), error) for d, irrep, energy, error in LEVELS)
    assert rhogpu.phase_shifts(rows, np.int64(16), "0.1673(16)") == rhogpu.phase_shifts(**GOOD)


def test_the_columns_and_correlations_are_keywords():
    rng = np.random.default_rng(0)
    rows = [row[2] for row in LEVELS] + 0.003 * (
        rng.normal(size=(101, 3)) + rng.normal(size=(101, 1))
    )
    levels = [
        (d, irrep, energy, None) for (d, irrep, *_), energy in zip(LEVELS, rows[0], strict=True)
    ]
    common = {"extent": [16] * 3, "m_pi": "0.1673(16)", "systematic": 0.002, "max_energy": 0.5}
    common["use"] = [True, True, True]
    sampled = rhogpu.phase_shifts(levels, **common, samples=rows, resampling="bootstrap")
    exact = rhogpu.phase_shifts(levels, **common, covariance=np.cov(rows[1:].T))
    for key in ("g", "mass", "chi2"):
        assert sampled["resonance"][key] == pytest.approx(exact["resonance"][key], rel=1e-5)
    errors = np.hypot(rows[1:].std(axis=0, ddof=1), 0.002)
    assert [level["error"] for level in sampled["levels"]] == pytest.approx(errors)
