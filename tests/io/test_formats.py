"""Binary formats: files written here by each format's own library, and real samples."""

import gzip
import pickle
import shutil
import sys
import zipfile

import numpy as np
import pytest
import scipy.io

import spectralrate_xp as sr
from spectralrate_xp.io import columns
from spectralrate_xp.io.formats import hdf5, tdms
from support import good, library, recording

X, Y = good(0, 500), good(1, 500)
TIMES = np.arange(500) * 0.004


def assert_holds(traces, recordings, dt=1.0, time_unit="frame"):
    assert len(traces.recordings) == len(recordings)
    for found, wanted in zip(traces.recordings, recordings, strict=True):
        np.testing.assert_array_equal(found, wanted)
    assert (traces.dt, traces.time_unit) == (pytest.approx(dt), time_unit)


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


@pytest.mark.parametrize("array", [X, X[:, None], X[None], X.astype(">f4"), X > 0])
def test_npy_vector(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_holds(sr.read(tmp_path / "a.npy"), [array.ravel()])


@pytest.mark.parametrize("order", "CF")
def test_npy_table(tmp_path, order):
    np.save(tmp_path / "a.npy", np.array(np.c_[TIMES, X, Y], order=order))
    assert_holds(sr.read(tmp_path / "a.npy", [3, 2]), [np.c_[Y, X]], 0.004, "unknown")


def test_npz(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", time_s=TIMES, force=X, note="hello")
    assert_holds(sr.read(tmp_path / "a.npz"), [X], 0.004, "s")
    np.savez(tmp_path / "b.npz", x=X, y=Y, sample_rate=50)
    assert_holds(sr.read(tmp_path / "b.npz", "y"), [Y], 0.02, "s")


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
def test_pickles_are_refused(tmp_path, name):
    (np.save if name == "a.npy" else np.savez)(
        tmp_path / name, np.array([Trap(tmp_path / "sprung")])
    )
    with pytest.raises(sr.InputError, match="pickled"):
        sr.read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def save_mat73(path, value):
    with library("h5py").File(path, "w", userblock_size=512) as file:

        def put(name, array):
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_(
                "cell" if array.dtype == object else "double"
            )
            return file[name].ref

        if value.dtype == object:
            cells = [put(f"#refs#/{k}", cell) for k, cell in enumerate(value.flat)]
            put("force", np.array([cells], library("h5py").ref_dtype))
        else:
            put("force", value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize("kind", ["row", "column", "cells"])
def test_mat(tmp_path, version, kind):
    cells = np.empty((1, 2), object)
    cells[0, 0], cells[0, 1] = X[None], Y[:300, None]
    value = {"row": X[None], "column": X[:, None], "cells": cells}[kind]
    if version == "5":
        scipy.io.savemat(tmp_path / "a.mat", {"force": value, "who": "me"}, do_compression=True)
    else:
        save_mat73(tmp_path / "a.mat", value)
    assert_holds(sr.read(tmp_path / "a.mat"), [X, Y[:300]] if kind == "cells" else [X])


def write_bluelake(path):
    with library("h5py").File(path, "w") as file:
        for name, values in (("Force 1x", X), ("Force 2x", Y)):
            file[f"Force HF/{name}"] = values
            file[f"Force HF/{name}"].attrs.update(
                {"Sample rate (Hz)": 78125.0, "Kind": "Continuous"}
            )
        stamps = 1_700_000_000 * 10**9 + np.arange(500) * 10**7
        file["Distance/Distance 1"] = np.rec.fromarrays([stamps, Y], names="Timestamp,Value")


def write_tdms(path):
    nptdms = library("nptdms")
    about = {"wf_increment": 2e-5, "unit_string": "V"}
    with nptdms.TdmsWriter(str(path)) as writer:
        for part in (slice(200), slice(200, None)):
            channels = {"Force 1x": X[part], "Force 2x": Y[part]}
            writer.write_segment(
                [nptdms.ChannelObject("trap", n, v, about) for n, v in channels.items()]
            )


def write_xlsx(path):
    book = library("openpyxl").Workbook()
    for row in [("A title",), (), ("Time (s)", "Force 2x"), *zip(TIMES, Y.round(6), strict=True)]:
        book.active.append(row)
    book.create_sheet("notes").append(["nothing here"])
    book.save(path)


def write_abf(path):
    library("pyabf.abfWriter").writeABF1(np.stack([X, Y]), str(path), 10_000)


WRITERS = {
    "a.h5": write_bluelake,
    "a.tdms": write_tdms,
    "a.xlsx": write_xlsx,
    "a.abf": write_abf,
    "a.npy": lambda path: np.save(path, X),
    "a.npz": lambda path: np.savez(path, X),
    "a.mat": lambda path: scipy.io.savemat(path, {"x": X}),
}


def test_bluelake(tmp_path):
    write_bluelake(tmp_path / "a.h5")
    traces = sr.read(tmp_path / "a.h5", "force 2x")
    assert_holds(traces, [Y], 1 / 78125, "s")
    assert traces.units == ("pN",)
    assert_holds(sr.read(tmp_path / "a.h5", "Distance/Distance 1"), [Y], 0.01, "s")
    with pytest.raises(sr.InputError, match="not sampled together"):
        sr.read(tmp_path / "a.h5", ["Force 1x", "Distance 1"])


def test_xlsx(tmp_path):
    write_xlsx(tmp_path / "a.xlsx")
    traces = sr.read(tmp_path / "a.xlsx")
    np.testing.assert_allclose(traces.recordings, [Y.round(6)])
    assert (traces.dt, traces.time_unit) == (0.004, "s")


@pytest.mark.parametrize(
    ("name", "series"), [("a.h5", hdf5.Hdf5Series), ("a.tdms", tdms.TdmsChannel)]
)
def test_only_the_wanted_channel_is_read(tmp_path, monkeypatch, name, series):
    WRITERS[name](tmp_path / name)
    touched, frames = set(), series.frames
    monkeypatch.setattr(series, "frames", lambda s, *span: touched.add(s.name) or frames(s, *span))
    np.testing.assert_array_equal(sr.read(tmp_path / name, "Force 2x").recordings, [Y])
    assert [name[-8:] for name in touched] == ["Force 2x"]


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("harm", ["cut", "cut early", "empty", "text", "misnamed"])
def test_a_broken_file_gives_one_line(tmp_path, command, name, harm):
    WRITERS[name](tmp_path / name)
    data = (tmp_path / name).read_bytes()
    if (name, harm) == ("a.tdms", "cut"):
        # What was written of a TDMS file is valid.
        (tmp_path / name).write_bytes(data[: len(data) * 2 // 3])
        traces = sr.read(tmp_path / name, 1)
        np.testing.assert_array_equal(traces.recordings[0], X[: traces.frames])
        assert [warning.code for warning in traces.warnings] == ["cut-off"]
        return
    name = "a.csv" if harm == "misnamed" else name
    harmed = {
        "cut": data[: len(data) * 2 // 3],
        "cut early": data[:20],
        "empty": b"",
        "text": b"1\n2\n",
    }
    (tmp_path / name).write_bytes(harmed.get(harm, data))
    status, out, err = command("estimate", name, "--column", "1")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert f"{name}: it is " in err


@pytest.mark.parametrize("name", ["a.gz", "a.npz", "a.xlsx", "a.mat", "a.h5"])
def test_an_absurd_size_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(columns, "ALWAYS_UNPACKED", 2**20)
    path, zeros = tmp_path / name, np.zeros(2**21)
    if name == "a.gz":
        path.write_bytes(gzip.compress(b"0\n" * 2**23))
    elif name == "a.mat":
        scipy.io.savemat(path, {"x": zeros}, do_compression=True)
    elif name == "a.h5":
        with library("h5py").File(path, "w") as file:
            file.create_dataset("x", (10**14,), "f8", chunks=(1000,))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("x.npy", zeros.tobytes())
    with pytest.raises(sr.InputError, match="would unpack"):
        sr.read(path)


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    write_bluelake(tmp_path / "a.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(sr.InputError, match=r"needs h5py.*formats extra"):
        sr.read(tmp_path / "a.h5")


def test_an_lvm_with_a_time_column_ignores_a_pickle_beside_it(tmp_path):
    library("lvm_read")
    head = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tOne\n***End_of_Header***\t\n\t\n"
    head += "Channels\t1\t\nSamples\t500\t\nY_Unit_Label\tV\t\nDelta_X\t0.004\t\n"
    head += "***End_of_Header***\t\t\n"
    rows = "".join(f"{t:.3f}\t{x:.4f}\n" for t, x in zip(TIMES, X, strict=True))
    (tmp_path / "a.lvm").write_text(head + "X_Value\tsensor\tComment\n" + rows)
    (tmp_path / "a.lvm.pkl").write_bytes(pickle.dumps(Trap(tmp_path / "sprung")))
    traces = sr.read(tmp_path / "a.lvm")
    assert_holds(traces, [X.round(4)], 0.004, "s")
    assert not (tmp_path / "sprung").exists()


def test_the_real_tdms():
    path = recording("formats/raw1.tdms")
    for k, channel in enumerate(library("nptdms").TdmsFile.read(path).groups()[0].channels(), 1):
        assert_holds(sr.read(path, k), [channel[:]], channel.properties["wf_increment"], "s")


def test_the_real_lvm(tmp_path):
    path = shutil.copy(recording("formats/long_single_header_multi_ch.lvm"), tmp_path)
    wanted = library("lvm_read").read(path, read_from_pickle=False, dump_file=False)[0]
    traces = sr.read(path, ["F", "m_1", "m_2"])
    assert_holds(traces, [wanted["data"]], wanted["Delta_X"][0], "s")
    assert traces.units == ("g", "m/s^2", "m/s^2")


def test_the_real_abf():
    path = recording("formats/2020_06_16_0001.abf")
    abf = library("pyabf").ABF(str(path))
    sweeps = [abf.setSweep(k) or abf.sweepY for k in range(abf.sweepCount)]
    assert_holds(sr.read(path), sweeps, 1 / abf.dataRate, "s")
    assert sr.read(path).units == (abf.sweepUnitsY,)


def test_the_real_igor_wave():
    path = recording("formats/win-version5.ibw")
    assert_holds(sr.read(path), [library("igor2.binarywave").load(str(path))["wave"]["wData"]])


def test_the_real_mat():
    path = recording("formats/mat73_testfile1.mat")
    with library("h5py").File(path) as file:
        assert_holds(sr.read(path, "secondvar"), [file["secondvar"][:].ravel()])
        assert_holds(sr.read(path, "arr_double"), [file["data/arr_double"][:].ravel()])


def test_the_real_xvg():
    path = recording("formats/rmsd.xvg")
    traces = sr.read(path)
    np.testing.assert_allclose(traces.recordings[0], np.loadtxt(path, comments=["#", "@"])[:, 1])
    assert (traces.dt, traces.units) == (1e-11, ("nm",))


@pytest.mark.parametrize("name", ["win-version5.ibw", "long_single_header_multi_ch.lvm"])
def test_a_real_sample_cut_short(tmp_path, name):
    (tmp_path / name).write_bytes(recording(f"formats/{name}").read_bytes()[:200])
    with pytest.raises(sr.InputError, match=name):
        sr.read(tmp_path / name, 1)
