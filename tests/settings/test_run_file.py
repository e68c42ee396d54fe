import contextlib
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.dirac.action import QuarkAction
from rhogpu.errors import RhoError, RhoWarning
from rhogpu.gauge.smearing import Smearing
from rhogpu.lattice.box import Box
from rhogpu.settings.run_file import load_run

CLEAN = """[gauge]
files = "Configs/*.nersc"
alpha = [0.7, 0.6, 0.3]

[quark]
kappa = 0.1283
boundary = "p+a"

[distillation]
widths = { n = 8, w = 4 }
source_times = "all"

[solver]
tolerance = 1.5e-9

[output]
keep_perambulators = false
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.toml"

    def load_text(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return load_run(path)

    return load_text


def test_defaults(load):
    run = load('gauge.files = "a"\nquark.kappa = 0.12')
    assert (run.gauge.smearing, run.gauge.alpha) == ("nhyp", (0.75, 0.6, 0.3))
    assert (run.action, run.solver.tolerance) == (QuarkAction(0.12, 1.0), 1e-8)
    assert run.box((4, 4, 4, 8), is_open=False) == Box((4, 4, 4, 8), "p+a")
    assert run.box((4, 4, 4, 8), is_open=True).bulk == range(2, 6)
    assert run.laplacian_smearing == run.smearing
    assert run.distillation.widths == {"n": 96, "m": 64, "w": 32}
    assert run.out_dir == run.path.parent / "out"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n"), encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.1283", "0,1283"),
        ("0.1283", '"0.1283"'),
        ("0.1283", ".1283  # no zero"),
        ("1.5e-9", "1,5E\u22129"),
        ("[0.7, 0.6, 0.3]", "[0,7; 0,6; 0,3]"),
        (" = ", "\t=\u00a0"),
        ('"p+a"', "\u201cP+A\u201d"),
        ("[quark]\nkappa", "[Quark]\n# comment\n\n  KAPPA"),
        ('"all"', '"All"'),
        ("n = 8, w = 4", "W = 4, N = 8"),
        ("false", "FALSE"),
    ],
)
def test_typed_forms(load, old, new):
    assert load(CLEAN.replace(old, new)).model_dump_json() == load(CLEAN).model_dump_json()


def test_a_legacy_code_page_is_harmless_only_in_comments(load):
    assert load("# Prelovšek\n" + CLEAN, "cp1250") == load(CLEAN)
    with pytest.raises(RhoError, match=r"line 2: .* as UTF-8"):
        load(CLEAN.replace("Configs", "Größe"), "cp1252")


def test_a_title_is_passed_over_aloud(load):
    with pytest.warns(RhoWarning, match="line 1: ignored as a title"):
        assert load("Rho run, March\n\n" + CLEAN) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("kappa", "kapa", "line 6: quark.kapa: unknown key. Did you mean kappa?"),
        ("[solver]", "[solvr]", "line 13: solvr: unknown key. Did you mean solver?"),
        ("[gauge]", "csw = 1\n[gauge]", "line 1: csw: unknown key. It belongs under [quark]."),
        ("kappa = 0.1283", "", "line 5: quark: kappa or mass is required"),
        ("0.1283", "0.1283\nmass = 0.1", "line 5: quark: give kappa or mass, not both"),
        ("kappa = 0.1283", "mass = -4", "line 6: quark.mass"),
        ("kappa = 0.1283", "mass = -2\nxi0 = 4.3", "no positive site term"),
        ("0.1283", "-0.084", "write mass = -0.084 in place of kappa"),
        ("0.1283", '0.1283\nclover = "exp"', "line 7: quark.clover: should be 'standard' or"),
        ("0.1283", '0.1283\nclover = "exponential"\nxi0 = 2', "no convention exists for the exp"),
        ("0.1283", "0.1283\ncf = 1.1\nxi0 = 2", "no convention exists for cf"),
        ("0.1283", "0.1283\nxi0 = 0", "line 7: quark.xi0"),
        ("0.1283", "0.1283\ncf = 1.1", "quark.cf belongs to open boundaries"),
        ('"all"', '"all"\nmargin = 2', "distillation.margin belongs to open boundaries"),
        ('"all"', '"all"\nmargin = 0', "line 12: distillation.margin"),
        ('"all"', '"all"\nstout_rho = 0.1', "stout_rho has no effect without stout_steps"),
        ('"p+a"', '"p+a"\nxi0 = 2\n[analysis]\ndispersion = "lattice"', "no convention for an"),
        ("kappa = 0.1283", "kappa = 0.1\nKappa = 0.2", "given twice"),
        ("kappa = 0.1283", "kappa = 0.1\nkappa = 0.2", "line 7"),
        ("0.1283", "nan", "line 6: quark.kappa"),
        ("0.1283", "-0.1", "line 6: quark.kappa"),
        ("0.1283", "true", "line 6: quark.kappa"),
        ("0.1283", "0.1283(2)", "line 6"),
        ("kappa = 0.1283", "kappa = 0.1283\ncsw = 1,769", "line 7"),
        ("[0.7, 0.6, 0.3]", "[0,7, 0,6, 0,3]", "line 3: gauge.alpha: should be three numbers"),
        ('"p+a"', '"closed"', "line 7: quark.boundary: should be 'p+a'"),
        ('"all"', "[]", "line 11"),
        ('"all"', "[0, -1]", "line 11: distillation.source_times[2]"),
        ("n = 8", "n = 0", "line 10: distillation.widths.n"),
        ("Configs/", "Configs\\", "in place of \\"),
        ("false", "[" * 5000, "too deeply"),
        ("false", "9" * 5000, "run.toml"),
        ("false", "false\n" + "#" * 2**20, "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_name_the_line_and_key(load, old, new, words):
    with pytest.raises(RhoError) as fault:
        load(CLEAN.replace(old, new))
    assert words in str(fault.value)


@settings(max_examples=300)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 8), st.text("[]{}=,;.\"'#\n 01e-xA\\", max_size=5)
)
def test_no_typing_error_gives_a_traceback(load, start, length, typed):
    with contextlib.suppress(RhoError), warnings.catch_warnings(action="ignore"):
        assert 0 < load(CLEAN[:start] + typed + CLEAN[start + length :]).quark.kappa < 1


def test_the_laplacian_starts_from_the_files_links(load):
    own = load(CLEAN.replace('"all"', '"all"\nstout_steps = 20'))
    assert own.smearing == load(CLEAN).smearing
    assert own.laplacian_smearing == Smearing("stout", stout_steps=20, stout_spatial=True)
    assert load(CLEAN.replace('"all"', '"all"\nstout_steps = 0')).laplacian_smearing.kind == "none"


@pytest.mark.parametrize(
    ("quark", "words"),
    [
        ("mass = -1.9", None),
        ("mass = -2.0", "quark.mass = -2.0 lies beyond the critical value of any gauge field.$"),
        ("mass = 2.5", "quark.mass = 2.5 is far above the cutoff.$"),
        ("kappa = 0.05", "a bare quark mass of 6, .* write mass = 0.05 in place of kappa"),
        # sqrt(1 + 3 h^2) - 1 - 3 h = -0.760 for h = 1.265 / 4.3
        ("mass = -0.75\nxi0 = 4.3\nnu = 1.265", None),
        ("mass = -0.77\nxi0 = 4.3\nnu = 1.265", "beyond the critical value"),
    ],
)
def test_unlikely_masses(load, quark, words):
    expected = pytest.warns(RhoWarning, match=words) if words else contextlib.nullcontext()
    with warnings.catch_warnings(action="error"), expected:
        load(f'[gauge]\nfiles = "a"\nsmearing = "none"\n[quark]\n{quark}')


@pytest.mark.parametrize(
    ("basis", "setting", "words"),
    [
        ("kpi", 'analysis.dispersion = "lattice"', "there will be no K-pi phase shifts"),
        ("paper", 'analysis.dispersion = "lattice"', None),
        ("paper", "output.keep_perambulators = false", "deletes the strange perambulators"),
        ("kpi", "output.keep_perambulators = false", None),
    ],
)
def test_strange_solves_that_would_be_in_vain(load, basis, setting, words):
    expected = pytest.warns(RhoWarning, match=words) if words else contextlib.nullcontext()
    quark = "[quark]\nkappa = 0.125\nstrange_kappa = 0.12"
    with warnings.catch_warnings(action="error"), expected:
        load(f'gauge.files = "a"\noperators.basis = "{basis}"\n{setting}\n{quark}')


@pytest.mark.parametrize("key", ['clover = "exponential"', "xi0 = 4.3", 'boundary = "open"'])
def test_the_papers_smearing_is_not_applied_to_another_action_in_silence(load, key):
    with pytest.warns(RhoWarning, match="gauge.smearing is not given"):
        load(f'gauge.files = "a"\n[quark]\nmass = 0\n{key}')


def test_files_of_weights_are_found_like_the_others(load, monkeypatch):
    monkeypatch.setenv("DATA", "/data")
    run = load(CLEAN + '[analysis]\nweights = { "a*" = "a.ms1.dat", "b*" = "$DATA/b.ms1.dat" }')
    beside = str(run.path.parent / "a.ms1.dat")
    assert run.analysis.weights == {"a*": beside, "b*": "/data/b.ms1.dat"}


def test_gauge_files_in_a_folder_whose_name_looks_like_a_pattern(tmp_path):
    (folder := tmp_path / "b[5.7]").mkdir()
    for name in ("cfg.10", "cfg.9", "cfg.100", "odd[1]"):
        (folder / name).touch()
    (folder / "run.toml").write_text(
        'gauge.files = ["odd[1]", "cfg.*", "cfg.9"]\nquark.kappa = 0.1'
    )
    names = [path.name for path in load_run(folder / "run.toml").gauge_files]
    assert names == ["cfg.9", "cfg.10", "cfg.100", "odd[1]"]


def test_the_keys_of_a_single_meson_are_read_like_any_others(tmp_path):
    text = '[gauge]\nfiles = "*"\n[quark]\nkappa = 0.12\nstrange_kappa = 0.11\n'
    text += '[[operators.channels]]\nname = "a/b"\noperators = [{ name = "K", Matrix = "g5", %s }]'
    (path := tmp_path / "run.toml").write_text(text % 'FLAVOUR = "Kaon"')
    assert load_run(path).operators.channels[0].operators[0].mesons[0].flavour == "kaon"
    path.write_text(text % 'flavor = "kaon"')
    with pytest.raises(RhoError, match="Did you mean flavour"):
        load_run(path)
