import subprocess
import sys

import gvar
import h5py
import numpy as np
import pyerrors
import pytest

import rhogpu
from rhogpu.errors import RhoError
from rhogpu.exchange.correlator_source import read_correlator_rows
from support.foreign_files import write_by_configuration, write_rows, write_sigmond
from support.synthetic_correlators import noisy_matrix

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning")

MATRIX = noisy_matrix(
    np.random.default_rng(0), [0.3, 0.7], np.array([[1, 0.4], [0.3j, -1j]]), 12, 8
)
MATRIX = (MATRIX + MATRIX.conj().mT) / 2
SINGLE = MATRIX[:, :, 0, 0].real


def read(path, name=""):
    return read_correlator_rows(f"{path}:{name}" if name else str(path))


def lines(separator=" ", before="", after=""):
    return "".join(
        before.format(4 * number + 1) + separator.join(map(repr, row)) + after + "\n"
        for number, row in enumerate(SINGLE.tolist())
    )


@pytest.mark.parametrize(
    "text",
    [
        lines(),
        lines(","),
        lines(", ", after=","),
        lines("\t").replace(".", ","),
        lines(";").replace(".", ","),
        lines().replace(".", ","),
        lines('","', '"', '"'),
        lines(after=" # fine"),
        lines(before="{} "),
        lines(before="cfg.{}  "),
        lines(before="pion "),
        lines(before="1s0.ll = "),
        lines(before="pion: "),
        lines(before="p=0 "),
        lines(before="G(0,1)[2] "),
        lines(",", "cfg{},"),
        lines(", ", "pion [", "]"),
        lines(", ", "pion (", ")"),
        "plaquette 0.59\n" + lines(before="pion "),
        "Pion at rest, run 3\n\n# comment\n" + lines(),
        "cfg,t0,t1,t2,t3,t4,t5,t6,t7\n" + lines(",", "{},"),
        ",0,1,2,3,4,5,6,7\n" + lines(",", "{},"),
        "t 0 1 2 3 4 5 6 7\n" + lines(),
        "".join(" ".join(f"{x:.17e}" for x in row) + "\n" for row in SINGLE).replace("e", "D"),
    ],
    ids=lambda text: repr(text[:24]),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_as_people_write_it(tmp_path, text, encoding):
    (tmp_path / "rows").write_text(text, encoding)
    np.testing.assert_array_equal(read(tmp_path / "rows").data, SINGLE)


def test_complex_text_and_a_header_of_later_times(tmp_path):
    np.savetxt(tmp_path / "rows", MATRIX[:, :, 0, 1], header="3 4 5 6 7 8 9 10", comments="")
    rows = read(tmp_path / "rows")
    np.testing.assert_array_equal(rows.data, MATRIX[:, :, 0, 1])
    assert rows.first_time == 3
    with pytest.raises(RhoError, match="the file gives first_time = 3, and not 2"):
        rhogpu.energies(tmp_path / "rows", first_time=2)


@pytest.mark.parametrize("cell", ["", "#N/A", "#DIV/0!", "n/a", "NaN"])
def test_a_cell_with_no_number_moves_neither_times_nor_rows(tmp_path, cell):
    (tmp_path / "rows").write_text(f"1.5,{cell},0.5,0.25\n{cell},0.7,0.5,0.25\n")
    expected = [[1.5, np.nan, 0.5, 0.25], [np.nan, 0.7, 0.5, 0.25]]
    np.testing.assert_array_equal(read(tmp_path / "rows").data, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines() + "1.5 0.5 0.2\n", "line 12 has 8 numbers, and line 13 3"),
        (lines() + "the end\n", "line 13: 'end' is not a number"),
        ("x" + lines(), "line 1: .* is no number"),
        (lines().replace(" ", "x ", 2), "line 1: .* is not a number"),
        ("1,234.5 1,100.5 900.5\n" * 3, "line 1"),
        ("pion [[1.5, 0.5], [0.2]]\n" * 3, "line 1: its brackets"),
        ("pion [__import__('os'), 1, 2, 3, 4]\n", "line 1"),
        (lines(before="pion ") + lines(before="kaon "), "from: pion, kaon"),
        ("t1 t0 t2 t3 t4 t5 t6 t7\n" + lines(), "line 1: the columns must be consecutive times"),
    ],
    ids=range(9),
)
def test_text_with_no_single_meaning_is_refused(tmp_path, text, message):
    (tmp_path / "rows").write_text(text)
    with pytest.raises(RhoError, match=message):
        read(tmp_path / "rows")


def test_gvar_datasets_are_read_as_gvar_reads_them(tmp_path):
    path, real = tmp_path / "data", MATRIX.real
    text = "".join(f"whole {matrix}\n" for matrix in real.tolist())
    for i, j in np.ndindex(2, 2):
        write_rows(path, real[:, :, i, j], f"1s0.{i}{j}")
        text += path.read_text()
    path.write_text(text)
    theirs = gvar.dataset.Dataset(str(path))
    for tag in theirs:
        np.testing.assert_array_equal(read(path, tag).data, theirs[tag])
    np.testing.assert_array_equal(read(path, "1s0.00,1s0.01,1s0.10,1s0.11").data, real)
    with pytest.raises(RhoError, match="3 correlators make no square matrix"):
        read(path, "1s0.00,1s0.01,1s0.10")


@pytest.mark.parametrize("packed", [True, False])
def test_what_pyerrors_writes(tmp_path, packed):
    def observable(column):
        numbers = [range(2, 12, 2), [1, 2, 4, 5, 6, 7, 9]]
        return pyerrors.Obs([column[:5], column[5:]], ["A|r1", "A|r2"], numbers)

    matrices = np.apply_along_axis(lambda c: np.array(observable(c), object), 0, MATRIX.real)
    single = list(matrices[:, 0, 0])
    objects = [pyerrors.Corr(list(matrices)), single[0], pyerrors.Corr(single, [1, 0]), single]
    pyerrors.input.json.dump_to_json(objects, str(tmp_path / "corr"), gz=packed)
    (path,) = tmp_path.iterdir()
    rows = read(path, "0")
    np.testing.assert_allclose(rows.data, MATRIX.real, atol=1e-14)
    assert rows.numbers == [2, 4, 6, 8, 10, 1, 2, 4, 5, 6, 7, 9]
    assert rows.chains == ["A|r1"] * 5 + ["A|r2"] * 7
    np.testing.assert_allclose(read(path, "2").data, np.insert(SINGLE, 0, np.nan, axis=1))
    np.testing.assert_allclose(read(path, "3").data, SINGLE)
    with pytest.raises(RhoError, match="from: 0, 2, 3"):
        read(path)


def test_pyerrors_matrix_of_the_j_psi(shared):
    ground = rhogpu.energies(shared / "data/analysis/pyerrors_matrix.json.gz")["levels"][0]
    assert abs(ground["energy"] - 1.021) < 2 * ground["error"] < 0.01


@pytest.mark.parametrize(
    ("pattern", "name"),
    [("cfg{}", ""), ("L16/p0/n{}_t0", "L16/p0"), ("{}/pion", ""), ("{}/pion", "*/pion")],
)
@pytest.mark.parametrize("data", [SINGLE, MATRIX], ids=["single", "matrix"])
def test_a_dataset_for_each_configuration_in_the_order_of_numbers(tmp_path, pattern, name, data):
    write_by_configuration(tmp_path / "f.h5", data, pattern)
    rows = read(tmp_path / "f.h5", name)
    np.testing.assert_array_equal(rows.data, data)
    assert rows.numbers == list(range(0, 48, 4))


def test_two_series_are_not_mixed(tmp_path):
    for momentum in (0, 1):
        write_by_configuration(tmp_path / "f.h5", SINGLE + momentum, f"cfg{{}}/p{momentum}")
    with pytest.raises(RhoError, match=r"from: cfg\*/p0, cfg\*/p1"):
        read(tmp_path / "f.h5")
    np.testing.assert_array_equal(read(tmp_path / "f.h5", "cfg*/p1").data, SINGLE + 1)
    with h5py.File(tmp_path / "f.h5", "a") as file:
        file["cfg99/p0"] = np.ones(3)
    with pytest.raises(RhoError, match=r"cfg99/p0 has the shape \(3,\)"):
        read(tmp_path / "f.h5", "cfg*/p0")


@pytest.fixture
def links(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["data/x"] = SINGLE
        file["soft"], file["chain"] = h5py.SoftLink("/data/x"), h5py.SoftLink("soft")
        file["group"], file["nowhere"] = h5py.SoftLink("/data"), h5py.SoftLink("/absent")
        file["loop"] = h5py.SoftLink("/loop")
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["far"] = h5py.ExternalLink("data.h5", "/data")
        file["circle"] = h5py.ExternalLink("links.h5", "/circle")
        for name, other in (("virtual", "data.h5"), ("hollow", "absent.h5")):
            layout = h5py.VirtualLayout(SINGLE.shape, float)
            layout[:] = h5py.VirtualSource(other, "data/x", SINGLE.shape)
            file.create_virtual_dataset(name, layout)
    return tmp_path


@pytest.mark.parametrize(
    "source",
    [
        "data.h5",
        "data.h5:soft",
        "data.h5:chain",
        "data.h5:group/x",
        "links.h5:far/x",
        "links.h5:virtual",
    ],
)
def test_links_are_followed(links, source):
    np.testing.assert_array_equal(read(links / source).data, SINGLE)


@pytest.mark.parametrize(
    "source", ["data.h5:nowhere", "data.h5:loop", "links.h5:circle", "links.h5:hollow"]
)
def test_links_that_lead_nowhere_are_named(links, source):
    with pytest.raises(RhoError, match=source.partition(":")[2]):
        read(links / source)


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_a_file_that_another_process_has_locked(tmp_path, version):
    path = tmp_path / "f.h5"
    with h5py.File(path, "w", libver=version) as file:
        file["pion"] = SINGLE
    hold = (
        f"import h5py, sys; f = h5py.File(sys.argv[1], 'a', libver={version!r}); print(); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-u", "-c", hold, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(BlockingIOError):
            h5py.File(path, locking=True)
        np.testing.assert_array_equal(read(path).data, SINGLE)
        holder.communicate(b"\n")


def test_sigmond_bins(tmp_path):
    write_sigmond(tmp_path / "bins", MATRIX, first_time=2)
    rows = read(tmp_path / "bins")
    np.testing.assert_array_equal(rows.data, MATRIX)
    assert (rows.first_time, rows.operators) == (2, ("pion ROT 9", "pion ROT 10"))
    write_sigmond(tmp_path / "bins", 2 * MATRIX[..., :1, :1], operator="kaon {}")
    np.testing.assert_array_equal(read(tmp_path / "bins", "data/1").data[..., 0, 0], 2 * SINGLE)
    np.testing.assert_array_equal(read(tmp_path / "bins", "data/2").data, MATRIX)


def test_sigmond_samplings_are_known_to_be_resampled(tmp_path):
    samples = (MATRIX.sum(axis=0) - MATRIX) / (len(MATRIX) - 1)
    write_sigmond(tmp_path / "jack", np.array([MATRIX.mean(axis=0), *samples]), 0, "Jackknife")
    found, expected = (rhogpu.energies(x)["levels"][0] for x in (tmp_path / "jack", MATRIX))
    assert (found["energy"], found["error"]) == pytest.approx(
        (expected["energy"], expected["error"]), 1e-4
    )


def test_sigmond_energies_are_sent_to_the_right_command(shared):
    with pytest.raises(RhoError, match="rho phase-shift --samples"):
        read(shared / "data/analysis/sigmond_samplings.hdf5")
