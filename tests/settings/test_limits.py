"""No run file hangs the reader or ends in a traceback. Limits are checked without a clock."""

import contextlib
import json
import tomllib
import warnings
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoError, RhoWarning
from rhogpu.operators.bases import channels
from rhogpu.settings.run_file import Run, load_run

START = 'gauge.files = "a*"\nquark.kappa = 0.12\n'
CHANNEL = '[[operators.channels]]\nname = "a/b"\n[[operators.channels.operators]]\nname = "A"\n'


@pytest.fixture(scope="module")
def use(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.toml"
    path.with_name("a").touch()

    def use_text(text):
        """All that a command derives from the file before it reads a gauge field."""
        path.write_text(text, "utf-8")
        run = load_run(path)
        channels(run.operators, run.distillation.widths, (4, 4, 4, 8))
        return run.gauge_files, run.out_dir, run.smearing, run.action, run.solver_settings

    return use_text


@pytest.fixture
def parsed(monkeypatch):
    """The lengths of the texts that reach the TOML parser."""
    lengths, loads = [], tomllib.loads
    monkeypatch.setattr(tomllib, "loads", lambda text: lengths.append(len(text)) or loads(text))
    return lengths


@pytest.mark.parametrize("part", ["a", '"a"', " 'a#' "])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
def test_a_key_of_many_parts_never_reaches_the_parser(use, parsed, part, form):
    with pytest.raises(RhoError, match="line 3: a key may have 32 dotted parts"):
        use(START + form.format(".".join([part] * 2000)))
    assert not parsed


def test_dots_in_names_comments_and_numbers_are_no_parts(use):
    dots = "a." * 50
    text = f"{START}# {dots}\noutput.directory = '''{dots}'''\nanalysis.exclude = [\"{dots}\"]"
    assert use(text)[1].name == dots


def test_a_large_file_is_not_parsed_again_for_each_of_many_repairs(use, parsed):
    with pytest.raises(RhoError, match="cannot read"):
        use(START + "#" * 10**6 + "".join(f"\nkey{n} = 0,5" for n in range(90)))
    assert sum(parsed) < 6e6


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("solver.batch = 0x" + "f" * 5000, "1000 characters"),
        (f"[distillation.widths]\n{''.join(f'w{n} = 1{chr(10)}' for n in range(33))}", "32 items"),
        (CHANNEL + f'matrix = "{"Dx " * 12}"', "fewer derivatives"),
        (CHANNEL + f'matrix = "g5"\nmomentum = [0, 0, {10**400}]', "equal to 1000"),
        (f'output.directory = "{"a" * 5000}"', "4096 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_each_limit_is_named(use, text, limit):
    with pytest.raises(RhoError, match=limit):
        use(START + text)


def test_a_pattern_cannot_descend_without_end(use):
    with pytest.raises(RhoError, match=r"2 of them \*\*"):
        use(START.replace("a*", "**/" * 20 + "a"))


@pytest.mark.parametrize("typed", [0.005, 0.3])
def test_a_mass_typed_as_kappa_is_warned_of(use, typed):
    with pytest.warns(RhoWarning, match=f"write mass = {typed} in place of kappa"):
        use(START.replace("0.12", str(typed)))


KEYS = [
    f"{table}.{key}"
    for table, field in Run.model_fields.items()
    for key in (*get_args(field.annotation), field.annotation)[0].model_fields
]
SCALARS = st.one_of(
    st.sampled_from(
        ["0", "1", "-1", "4", "0.5", "1e308", "5e-324", "inf", "nan", "true", "9" * 400]
    ),
    st.sampled_from(['"4x4x4x8"', '"extended"', "1979-05-27", "07:32:00"]),
    st.text("a/*[$~{}.\0\n5²", max_size=6).map(json.dumps),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=4).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(st.sampled_from(["n", "name", "channel", "operators"]), inner).map(
            lambda pair: "{{ {} = {} }}".format(*pair)
        )
    ),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_no_value_of_any_key_gives_a_traceback(use, values):
    keys = {"gauge.files": '"a*"', "quark.kappa": "0.12", "operators.basis": '"pion"'} | values
    with contextlib.suppress(RhoError), warnings.catch_warnings(action="ignore"):
        assert use("\n".join(f"{key} = {value}" for key, value in keys.items()))[0]


@settings(max_examples=60)
@given(
    st.text("a1.,;=[]{}\"'#\\ \n\u201c", min_size=1, max_size=4), st.sampled_from(["", "x = ", "["])
)
def test_no_long_repetition_keeps_the_reader_busy(use, piece, lead):
    """At this length, work that grows with its square would stall the suite for minutes."""
    with contextlib.suppress(RhoError), warnings.catch_warnings(action="ignore"):
        assert use(START + lead + piece * (100_000 // len(piece)))[0]
