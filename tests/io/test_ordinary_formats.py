"""Binary files as instruments and other programs leave them."""

import struct

import numpy as np
import pytest
import scipy.io

import spectralrate_xp as sr
from support import codes, good, library, recording

A, B = good(0, 400), good(1, 400)
TIMES = np.arange(400) * 0.005


def assert_holds(traces, recordings, step=None):
    assert len(traces.recordings) == len(recordings)
    for found, wanted in zip(traces.recordings, recordings, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-5)
    assert (traces.dt if traces.time_unit == "s" else None) == pytest.approx(step)


@pytest.fixture(params=[".npz", ".mat", ".h5"])
def named(request, tmp_path):
    """Saves named arrays in each format that has them, and gives the path."""
    path = tmp_path / f"a{request.param}"

    def save(**arrays):
        if path.suffix == ".h5":
            with library("h5py").File(path, "w") as file:
                file.update(arrays)
        else:
            np.savez(path, **arrays) if path.suffix == ".npz" else scipy.io.savemat(path, arrays)
        return path

    return save


def test_a_matrix_runs_along_its_times(named):
    wide = good(2, 200_000).reshape(400, 500)
    assert_holds(sr.read(named(time_s=TIMES, x=wide), "x[3]"), [wide[:, 2]], 0.005)


def test_a_temperature_is_no_time(named):
    assert_holds(sr.read(named(t=TIMES, x=A, T=300 + B, fs=200), "x"), [A], 0.005)


def test_each_signal_has_its_own_times(named):
    path = named(time_left_s=TIMES, left=A, time_right_s=3 * TIMES, right=B)
    assert_holds(sr.read(path, "right"), [B], 0.015)


def test_uneven_times_of_another_variable(named):
    path = named(x=A, fs=200, time=np.cumsum(np.abs(B[:50])), events=B[:50])
    assert_holds(sr.read(path, "x"), [A], 0.005)
    with pytest.raises(sr.InputError, match="uneven"):
        sr.read(path, "events")


def test_the_nearest_rate_wins(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"fs": 10.0, "run": {"x": A, "fs": 200.0}, "y": B})
    with library("h5py").File(tmp_path / "a.h5", "w") as file:
        file.update({"fs": 10.0, "run/x": A, "run/fs": 200.0, "y": B})
    for name in ("a.mat", "a.h5"):
        assert_holds(sr.read(tmp_path / name, "x"), [A], 0.005)
        assert_holds(sr.read(tmp_path / name, "y"), [B], 0.1)


def test_named_fields(tmp_path):
    table = np.rec.fromarrays([TIMES, A], names="time_s,force")
    np.savez(tmp_path / "a.npz", table=table, options={"seed": 1})
    with library("h5py").File(tmp_path / "a.h5", "w") as file:
        file["table"] = table
    for name in ("a.npz", "a.h5"):
        assert_holds(sr.read(tmp_path / name), [A], 0.005)


def test_units_in_an_array(tmp_path):
    with library("h5py").File(tmp_path / "a.h5", "w") as file:
        file.update({"time": TIMES, "x": A})
        file["time"].attrs["units"], file["x"].attrs["units"] = [b"us"], np.array([b"nm"])
    assert_holds(traces := sr.read(tmp_path / "a.h5"), [A], 5e-9)
    assert traces.units == ("nm",)


def test_a_hole_in_bluelakes_timestamps(tmp_path):
    frames = np.arange(400) + 30 * (np.arange(400) >= 100)
    stamps = 16 * 10**17 + frames * 10**7 + np.random.default_rng(0).integers(0, 10**6, 400)
    with library("h5py").File(tmp_path / "a.h5", "w") as file:
        file["Distance/Distance 2"] = np.rec.fromarrays([stamps, A], names="Timestamp,Value")
    traces = sr.read(tmp_path / "a.h5")
    np.testing.assert_array_equal(traces.recordings, [np.insert(A, 100, np.full(30, np.nan))])
    assert traces.dt == pytest.approx(0.01, rel=1e-3)


def test_cells_of_matrices_and_struct_arrays(tmp_path):
    cells = np.empty(2, object)
    cells[:] = np.c_[A, B], np.c_[B, A][:90].T
    structs = np.array([(TIMES, A), (TIMES[:90], B[:90])], [("time_s", object), ("x", object)])
    scipy.io.savemat(tmp_path / "a.mat", {"pairs": cells, "runs": structs})
    assert_holds(sr.read(tmp_path / "a.mat", "pairs[2]"), [B, A[:90]])
    assert_holds(sr.read(tmp_path / "a.mat", "x"), [A, B[:90]], 0.005)


def test_matlab_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": A}, format="4")
    assert_holds(sr.read(tmp_path / "a.mat"), [A])


def test_a_matlab_object_is_passed_over(tmp_path):
    def tagged(kind, *parts):
        body = b"".join(parts)
        return struct.pack("<2I", kind, len(body)) + body.ljust(-(-len(body) // 8) * 8, b"\0")

    words = np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4").tobytes()
    flags = [tagged(6, struct.pack("<2I", kind, 0)) for kind in (17, 13)]
    handle = tagged(14, flags[1], tagged(5, struct.pack("<2i", 6, 1)), tagged(1), tagged(6, words))
    names = [tagged(1, word) for word in (b"when", b"MCOS", b"datetime")]
    scipy.io.savemat(tmp_path / "a.mat", {"x": A})
    with (tmp_path / "a.mat").open("ab") as file:
        file.write(tagged(14, flags[0], *names, handle))
    assert_holds(sr.read(tmp_path / "a.mat"), [A])


def test_classic_netcdf_with_missing_and_packed_values(tmp_path):
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 400)
        times, packed = (
            file.createVariable(n, k, ["time"]) for n, k in (("time", "d"), ("x", "h"))
        )
        times[:], times.units = TIMES, "seconds since 2031-05-06"
        packed[:] = np.where(np.arange(400) == 5, -999, np.rint(A * 100))
        packed.scale_factor, packed._FillValue = 0.01, -999
    wanted = np.where(np.arange(400) == 5, np.nan, A.round(2))
    assert_holds(sr.read(tmp_path / "a.nc"), [wanted], 0.005)


def test_the_real_netcdf():
    path = recording("formats/rnase-h.nc")
    with library("h5py").File(path) as file:
        assert_holds(sr.read(path, dt="1ms"), [file["force"][:]], 0.001)


@pytest.mark.parametrize("kind", ["<f8", ">f4", "<i2"])
def test_bare_numbers(tmp_path, command, kind):
    values = (100 * np.c_[A, B]).astype(kind)
    values.tofile(tmp_path / "a.dat")
    assert_holds(sr.read(tmp_path / "a.dat", dtype=kind), [values.ravel()])
    assert_holds(sr.read(tmp_path / "a.dat", 2, dtype=f"{kind[0]}2{kind[1:]}"), [values[:, 1]])
    assert "--dtype" in command("info", "a.dat")[2]
    assert "800" in command("info", "a.dat", "--dtype", kind)[1]


@pytest.mark.parametrize(
    ("kind", "cause"), [(">f8", "absurd"), ("3f8", "multiple"), ("U4", "give")]
)
def test_a_wrong_type_of_bare_numbers(tmp_path, kind, cause):
    A.tofile(tmp_path / "a.dat")
    with pytest.raises(sr.InputError, match=cause):
        sr.read(tmp_path / "a.dat", dtype=kind)


def test_a_complex_file(tmp_path):
    np.save(tmp_path / "a.npy", A + 1j * B)
    assert_holds(sr.read(tmp_path / "a.npy", ["I", "Q"]), [np.c_[A, B]])


def test_a_slow_abf(tmp_path):
    library("pyabf.abfWriter").writeABF1(np.tile(A, (1, 6)), str(tmp_path / "a.abf"), 1 / 0.03)
    assert sr.read(tmp_path / "a.abf").dt == 0.03


def test_an_igor_wave_in_utf8(tmp_path):
    data = bytearray(recording("formats/win-version5.ibw").read_bytes())
    data[212:220] = "µm".encode().ljust(4, b"\0") + "µs".encode().ljust(4, b"\0")
    data[2:4] = b"\0\0"
    data[2:4] = struct.pack("<H", -sum(struct.unpack("<192h", data[:384])) % 2**16)
    (tmp_path / "a.ibw").write_bytes(data)
    traces = sr.read(tmp_path / "a.ibw")
    assert (traces.units, traces.dt, traces.time_unit) == (("µm",), 1e-6, "s")


def test_another_sheet_may_be_broken(tmp_path):
    book = library("openpyxl").Workbook()
    for row in [("Time (s)", "Force #1"), *zip(TIMES, A, strict=True)]:
        book.active.append(row)
    log = book.create_sheet("log")
    for row in [("Time (s)", "pH"), (0, 7), (0.3, 6.5), (0.37, "off scale"), (2, 6)]:
        log.append(row)
    book.save(tmp_path / "a.xlsx")
    assert_holds(sr.read(tmp_path / "a.xlsx", "Force #1"), [A], 0.005)
    with pytest.raises(sr.InputError, match="sheet 'log': line 4 has 'off scale'"):
        sr.read(tmp_path / "a.xlsx", "pH")


def write_tdms(path, *segments):
    nptdms = library("nptdms")
    with nptdms.TdmsWriter(str(path)) as writer:
        for channels, about in segments:
            writer.write_segment([nptdms.ChannelObject("g", *c, about) for c in channels.items()])


def test_tdms_names_times_and_placeholders(tmp_path):
    write_tdms(tmp_path / "a.tdms", ({"Dev2/ai0": A, "Dev2/ai1": B}, {"wf_increment": 1.0}))
    assert_holds(sr.read(tmp_path / "a.tdms", "Dev2/ai1"), [B], 1)
    assert_holds(sr.read(tmp_path / "a.tdms", "Dev2/ai1", dt="2ms"), [B], 0.002)
    write_tdms(tmp_path / "b.tdms", ({"Time (s)": TIMES, "x": A}, {"wf_increment": 1.0}))
    assert_holds(sr.read(tmp_path / "b.tdms"), [A], 0.005)


def test_a_tdms_that_was_never_closed(tmp_path):
    write_tdms(tmp_path / "a.tdms", ({"x": A}, {}), ({"x": B}, {}))
    before, mark, last = (tmp_path / "a.tdms").read_bytes().rpartition(b"TDSm")
    (tmp_path / "a.tdms").write_bytes(before + mark + last[:8] + struct.pack("<q", -1) + last[16:])
    assert_holds(traces := sr.read(tmp_path / "a.tdms"), [np.r_[A, B]])
    assert codes(traces) == {"cut-off"}


def write_lvm(path, *segments, layout="One", names="X_Value\tx\tComment"):
    text = f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{layout}\n***End_of_Header***\t\n"
    for step, rows in segments:
        text += f"\t\nChannels\t1\t\nDelta_X\t{step}\t\n***End_of_Header***\t\n{names}\n"
        text += "".join(f"{row}\n" for row in rows)
    path.write_text(text)
    return path


ROWS = [f"{t:.3f}\t{x:.6f}" for t, x in zip(TIMES, A, strict=True)]


def test_an_lvm_with_blocks_blanks_comments_and_a_hole(tmp_path):
    block = ["***Start_Special***", "Key\t1", "***End_Special***"]
    rows = [ROWS[0] + "\tstarted", *ROWS[1:50], *block, "", *ROWS[60:], "", ""]
    wanted = np.where((TIMES > 0.2499) & (TIMES < 0.2999), np.nan, A)
    assert_holds(sr.read(write_lvm(tmp_path / "a.lvm", (0.005, rows))), [wanted], 0.005)


def test_the_segments_of_an_lvm(tmp_path):
    path, slow = tmp_path / "a.lvm", [f"{k}\t{x:.6f}" for k, x in enumerate(B)]
    assert_holds(sr.read(write_lvm(path, (0.005, ROWS), (0.005, ROWS[:90]))), [A, A[:90]], 0.005)
    assert_holds(sr.read(write_lvm(path, (1, slow)), dt="2ms"), [B], 0.002)
    with pytest.raises(sr.InputError, match="steps of 5 ms and 1 s"):
        sr.read(write_lvm(path, (0.005, ROWS), (1, slow)))
    with pytest.raises(sr.InputError, match=r"line 12 has '1\.2x'"):
        sr.read(write_lvm(path, (0.005, [*ROWS[:2], "0.010\t1.2x", *ROWS[3:]])))


def test_an_lvm_with_times_for_each_channel(tmp_path):
    rows = [row + f"\t{2 * k}\t{B[k]:.6f}" * (k < 90) for k, row in enumerate(ROWS)]
    names = "X_Value\tx\tX_Value\ty\tComment"
    path = write_lvm(tmp_path / "a.lvm", ("0.005\t\t2", rows), layout="Multi", names=names)
    assert_holds(sr.read(path, "x"), [A], 0.005)
    assert_holds(sr.read(path, "y"), [B[:90]], 2)
