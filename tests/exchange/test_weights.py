import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.exchange.weights import configuration_weights, read_weights
from support.weight_files import LAYOUTS, ms1_bytes, write_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("weights") / "any name"


@pytest.mark.parametrize("name", ["openqcd2r1.ms1.dat", "sfqcdr1.rwms.dat", "openr1.ms1.dat"])
def test_real_files_give_the_factors_that_pyerrors_reads(shared, name):
    folder = shared / "data/analysis/reweighting"
    expected = json.loads((folder / "expected.json").read_text())[name]
    found = read_weights(folder / name)
    assert found.configurations == expected["stored_numbers"]
    np.testing.assert_allclose(found.weights, np.prod(expected["W"], axis=0), rtol=1e-13)
    for factor, weights in enumerate(expected["W"]):
        np.testing.assert_allclose(read_weights(folder / name, [factor]).weights, weights, 1e-13)


@st.composite
def measurements(draw):
    layout, rng = draw(st.sampled_from(LAYOUTS)), np.random.default_rng(draw(st.integers(0, 999)))
    parts = st.just(1) if layout == "1.2" else st.integers(1, 3)
    shapes = draw(st.lists(st.tuples(parts, st.integers(1, 5)), min_size=1, max_size=4))
    numbers = draw(st.integers(0, 9)) + draw(st.integers(1, 4)) * np.arange(draw(st.integers(1, 9)))
    return layout, numbers, [rng.standard_normal((len(numbers), *shape)) for shape in shapes]


@settings(max_examples=150)
@given(measurements())
def test_the_content_tells_the_layout(file, measured):
    layout, numbers, logarithms = measured
    file.write_bytes(ms1_bytes(layout, numbers, logarithms))
    factors = [np.exp(-lnr).mean(axis=2).prod(axis=1) for lnr in logarithms]
    found = read_weights(file)
    assert found.configurations == numbers.tolist()
    np.testing.assert_allclose(found.weights, np.prod(factors, axis=0), rtol=1e-12)


@settings(max_examples=150)
@given(measurements(), st.data())
def test_a_file_that_is_cut_short_gives_no_wrong_weight(file, measured, source):
    file.write_bytes(raw := ms1_bytes(*measured))
    whole = read_weights(file)
    file.write_bytes(raw[: source.draw(st.integers(0, len(raw) - 1))])
    try:
        found = read_weights(file)
    except RhoError as fault:
        assert str(file) in str(fault)  # noqa: PT017
    else:
        np.testing.assert_array_equal(found.weights, whole.weights[: len(found.weights)])


@settings(max_examples=100)
@given(st.lists(st.integers(-1, 4) | st.integers(0, 2**31 - 1), max_size=9), st.binary(max_size=99))
def test_any_bytes_give_weights_or_a_message(file, header, rest):
    file.write_bytes(struct.pack(f"<{len(header)}i", *header) + rest)
    try:
        found = read_weights(file)
    except RhoError as fault:
        assert str(file) in str(fault)  # noqa: PT017
    else:
        assert len(found.weights) == len(found.configurations) > 0


@pytest.mark.parametrize("layout", LAYOUTS)
def test_damage_is_located(file, layout):
    raw = ms1_bytes(layout, [4, 8, 12], [np.ones((3, 1, 2))])
    file.write_bytes(raw[:-5])
    with pytest.raises(RhoError, match="cut short after configuration 8"):
        read_weights(file)
    record = len(raw) - len(ms1_bytes(layout, [4, 8], [np.ones((3, 1, 2))]))
    file.write_bytes(raw[:-record] + b"\xff" * record)
    with pytest.raises(RhoError, match="damaged after configuration 8"):
        read_weights(file)
    file.write_bytes(raw)
    with pytest.raises(RhoError, match="only factor 0, and no factor 1"):
        read_weights(file, [0, 1])


@pytest.mark.parametrize(
    "text",
    [
        "2 0.5\n4 -1.25\n",
        "# run 7\n# cfg w\n  2   5.0D-01  # first\n\n4\t-1.25\n",
        "Weights of run 7\nconfiguration,weight\r\n2,0.5\r\n4, -1.25,\r\n,\r\n",
        "cfg;weight\n2;0,5\n4;-1,25\n",
        "2 0,5\n4 -1,25\n",
        '"2","0,5"\n"4","-1,25"\n',
        "2.000000e+00 5.0e-01\n4.000000e+00 -1.25e+00\n",
        ",config,weight,error\n0,2,0.5,0.1\n1,4,-1.25,0.1\n",
        "run,config,weight,remark\nA,2,0.5,\nB,4,-1.25,redone\n",
        "run stream config weight\nA r0 2 0.5\nA r0 4 -1.25\n",
        "The weight of each configuration\n2 0.5\n4 -1.25\n",
        "# weight config\n0.5 2\n-1.25 4\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_write_them(file, text, encoding):
    file.write_bytes(text.encode(encoding))
    found = read_weights(file)
    assert (found.configurations, found.weights.tolist()) == ([2, 4], [0.5, -1.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5\n1.25\n", "no rows of a configuration and its weight"),
        ("0.5 2\n1.25 4\n", "line 1: '0.5' is neither"),
        ("2 0.5\n4 1.2x\n", "line 2: '1.2x' is not a number"),
        ("2 0.5\n4 1 25\n", "line 2: .* the 2 columns of line 1"),
        ("2 0.5 0.01\n4 1.25 0.01\n", "2 columns beside .* --weight-factors"),
        ("cfg\tweight\terror\n2\t\t0.1\n", "line 2: .* the 3 columns of line 1"),
        ("2,0,5\n4,1,25\n", "2 columns beside"),
    ],
)
def test_doubtful_tables_are_refused(file, text, cause):
    file.write_text(text)
    with pytest.raises(RhoError, match=cause):
        read_weights(file)


def test_a_table_of_several_factors(file):
    file.write_text("2 0.5 3 -1\n4 1.25 2 1\n")
    assert read_weights(file, [0, 2]).weights.tolist() == [-0.5, 1.25]


def test_a_name_is_matched_by_its_last_integer_or_as_a_whole(tmp_path):
    numbered = write_table(tmp_path / "numbered", [30, 10, 20], [3, 1, 2])
    names = ["H101r000n10", "run7/cfg.0030.nersc", "20"]
    assert configuration_weights(numbered, None, names).tolist() == [1, 3, 2]
    named = write_table(tmp_path / "named", ["/data/b/cfg.1", "a/cfg.1", "cfg.2"], [1, 2, 3])
    assert configuration_weights(named, None, ["a/cfg.1", "b/cfg.1", "c/cfg.2"]).tolist() == [
        2,
        1,
        3,
    ]
    with pytest.raises(RhoError, match=r"no weight for configuration other\.2"):
        configuration_weights(named, None, ["other.2"])


def test_each_replica_has_its_own_file(tmp_path):
    first, second = (write_table(tmp_path / f"r{r}", [1, 2], [r + 1, r + 3]) for r in (0, 1))
    names = ["Ar0n1", "Ar0n2", "Ar1n1"]
    files = {"*r0n*": first, "*r1n*": second}
    assert configuration_weights(files, None, names).tolist() == [1, 3, 2]
    for wrong, cause in [
        (first, "Ar0n1 and Ar1n1 are ambiguous"),
        ({"*r0n*": first}, "Ar1n1 has no weight: it matches none of"),
        (files | {"A*": second}, "Ar0n1 is ambiguous"),
    ]:
        with pytest.raises(RhoError, match=cause):
            configuration_weights(wrong, None, names)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("cfg.9", r"no weight for configuration cfg.9. It lists 1, 2, \.\.\., 5"),
        ("run1/cfg", "no weight for configuration run1/cfg"),
        ("cfg.2", "cfg.2 is ambiguous: .* has 2 entries"),
        ("cfg.3", "no finite weight for configuration cfg.3"),
        ("cfg.4", "no finite weight for configuration cfg.4"),
        ("cfg.5", "no finite weight for configuration cfg.5"),
    ],
)
def test_a_configuration_without_one_weight_is_refused_by_name(file, name, cause):
    file.write_text("1,1.0\n2,1.0\n2,1.1\n3,nan\n4,\n5,#DIV/0!\n")
    assert configuration_weights(str(file), None, ["cfg.1"]).tolist() == [1]
    with pytest.raises(RhoError, match=cause):
        configuration_weights(str(file), None, ["cfg.1", name])
