import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.notation import parse_measurement, with_error


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5107(40)", (0.5107, 0.004)),
        (" 0,5107 (40) ", (0.5107, 0.004)),
        ("0.9002(101)", (0.9002, 0.0101)),
        ("161.03(1.20)", (161.03, 1.2)),
        ("772(6)", (772, 6)),
        ("5.107(40)e-1", (0.5107, 0.004)),
        ("0.51 +/- 4e-2", (0.51, 0.04)),
        ("0.51±0.04", (0.51, 0.04)),
        ("5.107D-01", (0.5107, None)),
        ("\N{MINUS SIGN}1", (-1, None)),
    ],
)
def test_spellings(text, expected):
    assert parse_measurement(text) == expected


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "0.5(4)(3)", "0.5(-4)", "1,234.5"])
def test_what_is_no_measurement_is_refused(text):
    with pytest.raises(RhoError, match="number"):
        parse_measurement(text)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((0.5107, 0.004), "0.5107(40)"),
        ((161.03, 1.2), "161.0(1.2)"),
        ((772.4, 12, 8.1), "772(12)(8)"),
        ((1.23456, 0.0999), "1.23(10)"),
        ((0.1673, 0), "0.1673"),
        ((None, None), "-"),
    ],
)
def test_printing(arguments, text):
    assert with_error(*arguments) == text


@given(st.floats(-1e4, 1e4), st.floats(1e-6, 1e3))
def test_a_printed_measurement_reads_back(value, error):
    assert parse_measurement(with_error(value, error)) == pytest.approx(
        (value, error), abs=0.06 * error
    )
