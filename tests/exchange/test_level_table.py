import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_table import read_table
from rhogpu.statistics.estimate import Estimate

HEADER = "dx,dy,dz,irrep,energy,error\n"
CLEAN = HEADER + "0,0,0,T1u,0.5107,0.0040\n1,-1,0,A1,0.6948,0.0019\n"
FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned tabs": CLEAN.replace(",0.", "\t\t0.").replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "title": "Levels at L = 16, énergies\n\n" + CLEAN,
    "comments": "# dx, dy, dz, irrep, energy\n" + CLEAN.replace("40\n", "40 # a, b\n# c\n\n,,,\n"),
    "numpy.savetxt": "# " + CLEAN.replace(",", " ").replace("1 -1", "1.0e+00 -1.0e+00"),
    "excel": "sep=;\n" + CLEAN.replace(",", ";").replace("\n", ";;\n"),
    "quoted commas": HEADER + '0,0,0,T1u,"0,5107","0,004"\n1,-1,0,A1,"0,6948","0,0019"',
    "brackets": "dx dy dz irrep energy\n0 0 0 T1- 0.5107(40)\n1 -1 0 B1- 0.6948 (19)\n",
    "brackets under error": HEADER + "0,0,0,T1u,0.5107(40)\n1,-1,0,A1,0.6948(19),\n",
    "m for minus": CLEAN.replace("T1u", "T1m").replace("A1", "B1m"),
    "G parity": CLEAN.replace("T1u", "T1u+"),
    "G parity in letters": CLEAN.replace("T1u", "T1up").replace("A1", "B1mp"),
    "two signs": CLEAN.replace("T1u", "T_1^{-+}"),
    "one column of d": "d,irrep,energy\n(0,0,0),T1u,0.5107(40)\n( 1, -1, 0 ),A1,0.6948(19)",
    "quoted d": 'irrep,P,energy\nT1u,"0,0,0",0.5107(40)\nA1,"(1,-1,0)",0.6948(19)',
    "d after a space": "irrep (dx,dy,dz) energy\nT1u (0,0,0) 0.5107(40)\nA1 [1 -1 0] 0.6948(19)",
    "d as digits": "momentum;irrep;energy\n000;T1u;0,5107(40)\n1-10;A1;0,6948(19)",
    "other order and columns": (
        ",irrep,error,energy,d_x,d_y,d_z,note\n0,T1u,.004,.5107,0,0,0,x\n1,A1,.0019,.6948,1,-1,0,\n"
    ),
}


def read(folder, text, encoding="utf-8"):
    (folder / "levels.csv").write_bytes(text.encode(encoding))
    return assemble_levels(read_table(folder / "levels.csv"), Estimate(0.1673, 0), extent=16)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(tmp_path, form, encoding):
    levels = read(tmp_path, FORMS[form].replace("\n", "\r\n"), encoding)
    assert [frame.label for frame in levels.frames] == ["(0,0,0) T1u", "(1,-1,0) A1"]
    assert list(levels.energies[0]) == [0.5107, 0.6948]
    assert levels.error(levels.energies) == pytest.approx([0.004, 0.0019])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,0,0,T1u,0,5107,0,0040", "8 values under 6 column names"),
        ("0,0,0,T1u", "4 values under 6"),
        ("0,0,0,T1u,0.5107", "has no error"),
        ("0,0,0,T1u,0.5107(40),0.001", "two errors"),
        ("0,0,0,T1u,nan,0.1", "energy: 'nan' is not a number"),
        ("0,0,0,T1u,0.5,-0.1", "error -0.1"),
        ("0,0,0.5,A1,0.5,0.1", "dz must be a small whole number"),
        ("0,0,1,A2,0.5,0.1", "A2- for A1"),
        ("#REF!,0,0,T1u,0.5,0.1", "dx: '#REF!' is not a number"),
        ("0,0,0,T1u,0.5(1),#N/A", "error: '#N/A' is not a number"),
        ("0,0,0,T1p,0.5,0.1", "no p-wave irrep"),
        ("0,0,0,T1u-,0.5,0.1", "no p-wave irrep"),
        ("1,1,0,A1,0.45,0.01", "lab frame"),
        ("0,0,0,T1u,775,6", "lattice units"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(RhoError, match=rf"levels.csv, line 5: .*{message}"):
        read(tmp_path, f"{CLEAN}\n{row}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header"),
        (CLEAN.removeprefix(HEADER), "has no header"),
        (HEADER, "no levels"),
        ("# " + CLEAN + CLEAN, "line 2: a level above the header on line 4"),
        ("energy,error,note,irrep,dx,dy,dz\n0.5,0.1", "2 values under 7"),
        (CLEAN.replace("energy", "enrgy"), "Should 'enrgy' be that"),
        (CLEAN.replace("error", "energy"), "'energy' is there twice"),
        ("d,irrep,energy\n1,A1,0.6(1)", r"line 2: d must be written as \(0,0,1\)"),
        ("d,irrep,energy,use\n001,A1,0.6(1),2", "line 2: use must be 1, 0 or empty"),
        ("d,irrep,energy,L\n001,A1,0.6(1),24", "line 2: its L = 24 conflicts with --L 16"),
        ("d,irrep,energy,L\n001,A1,0.6(1),-16", "line 2: the extent L counts sites"),
        ("d,irrep,energy,systematic\n001,A1,0.6(1),-0.1", "line 2: .*error -0.1"),
        ("d,irrep,energy,systematic\n001,A1,0.6(1)(2),0.1", "line 2: two errors"),
        (HEADER + "0,0,0,T1u,0.5,0.1\n" * 501, "the limit is 500"),
    ],
    ids=range(14),
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    with pytest.raises(RhoError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "energy",
    ["0.5107(40)(20),", "0.5107(40),0.002", "5.107(40)(12)(16)e-1,", "0.5107 (40) (20),.002"],
)
def test_a_second_error_is_systematic(tmp_path, energy):
    levels = read(tmp_path, f"d,irrep,energy,systematic\n000,T1u,{energy}")
    assert levels.energies[0] == pytest.approx([0.5107])
    assert levels.error(levels.energies) == pytest.approx([0.004])
    assert levels.extra_errors == pytest.approx([0.002, 0])


def test_use_has_three_values(tmp_path):
    rows = [f"000,T1u,0.5(1),{use}" for use in ("1", "0", "", "TRUE", "no", "1.0e+00")]
    levels = read(tmp_path, "\n".join(["d,irrep,energy,use", *rows]))
    assert levels.use == [True, False, None, True, False, True]


def test_every_unused_column_is_named(tmp_path):
    (note,) = read(tmp_path, ",d,l,irrep,energy,Cov_0,empty\n7,000,1,T1u,0.5(1),0.01,").notes
    assert "not used: column 1, 'l', 'Cov_0'. Give correlations with --covariance" in note
    assert read(tmp_path, CLEAN).notes == []


@given(
    st.integers(0, len(CLEAN)), st.text(",;\t \"'#()\n\\e-.01", max_size=4), st.sampled_from(", ")
)
def test_damage_is_refused_or_loses_no_row_silently(tmp_path_factory, place, noise, delimiter):
    text = CLEAN.replace(",", delimiter)
    with contextlib.suppress(RhoError):
        levels = read(tmp_path_factory.mktemp("damage"), text[:place] + noise + text[place:])
        assert len(levels.frames) == 2 or "#" in noise


@settings(max_examples=200)
@given(
    st.sampled_from(list(FORMS.values())),
    st.integers(0, 120),
    st.text(max_size=5) | st.text(",;: ()[]-e9", max_size=5),
)
def test_no_text_ends_in_a_traceback(tmp_path_factory, text, place, noise):
    with contextlib.suppress(RhoError):
        levels = read(tmp_path_factory.getbasetemp(), text[:place] + noise + text[place + 1 :])
        assert np.isfinite(levels.data).all()
