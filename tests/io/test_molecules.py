"""Molecules as people and FRET programs store them."""

import json
import struct

import numpy as np
import pandas as pd
import pytest
import scipy.io

import spectralrate_xp as sr
from molecules import experiment
from support import codes, good, library, recording

CUBE = np.rint(experiment(0, 6, lives=(1e9, 1e9), frames=150)[0])
WANTED = CUBE[..., 1] / CUBE.sum(2)
TIMES = np.arange(150) * 0.05


def side_by_side(path, names=None):
    table = pd.DataFrame(np.hstack(list(CUBE)), columns=names or [f"c{k}" for k in range(12)])
    table.insert(0, "time_s", TIMES)
    table.to_csv(path, index=False)


def stacked(path, by_time=False):
    parts = [
        pd.DataFrame({"id": f"m{k}", "time_s": TIMES, "d": m[:, 0], "a": m[:, 1]})
        for k, m in enumerate(CUBE)
    ]
    table = pd.concat(parts)
    (table.sort_values("time_s", kind="stable") if by_time else table).to_csv(path, index=False)


def cells(path):
    array = np.empty(6, object)
    array[:] = list(CUBE)
    scipy.io.savemat(path, {"traces": array, "fs": 20.0})


def smd(path):
    traces = [
        {"index": list(range(150)), "values": {"donor": d.tolist(), "acceptor": a.tolist()}}
        for d, a in CUBE.swapaxes(1, 2)
    ]
    path.write_text(json.dumps({"id": "x", "types": {}, "data": traces}))


def openfret(path):
    def channels(molecule):
        pairs = zip(("donor", "acceptor"), molecule.T.tolist(), strict=True)
        return [{"channel_type": dye, "data": data, "exposure_time": 0.05} for dye, data in pairs]

    path.write_text(json.dumps({"title": "x", "traces": [{"channels": channels(m)} for m in CUBE]}))


def spartan(path):
    names = b"donor\x1facceptor\x1ffret"
    header = struct.pack("<I4sHBBIII", 0, b"TRCS", 5, 9, 3, 6, 150, len(names)) + names
    parts = (1e3 * TIMES, CUBE[..., 0].T, CUBE[..., 1].T, WANTED.T)
    path.write_bytes(header + b"".join(part.astype("<f4").tobytes() for part in parts))


def ha(path):
    path.write_bytes(struct.pack("<ih", 150, 12) + CUBE.swapaxes(0, 1).astype("<i2").tobytes())


DYES = [f"{dye}_{k}" for k in range(6) for dye in ("donor", "acceptor")]
# The file's name, what writes it, the options, and whether it has the step.
LAYOUTS = {
    "pairs": ("a.csv", side_by_side, {"molecules": True, "fret": (2, 3)}, True),
    "pairs by place": ("a.csv", side_by_side, {"molecules": True, "fret": (1, 2)}, True),
    "pairs by name": ("a.csv", lambda path: side_by_side(path, DYES), {"molecules": True}, True),
    "stacked": ("a.csv", stacked, {"group": "id", "fret": ("d", "a")}, True),
    "interleaved": ("a.csv", lambda p: stacked(p, True), {"group": 1, "fret": (3, 4)}, True),
    "a cube": ("a.npy", lambda path: np.save(path, CUBE), {"fret": (1, 2)}, False),
    "MATLAB's cube": (
        "a.mat",
        lambda p: scipy.io.savemat(p, {"x": CUBE.transpose(1, 2, 0)}),
        {"fret": (1, 2)},
        False,
    ),
    "cells": ("a.mat", cells, {"fret": (1, 2)}, True),
    "SMD": ("a.json", smd, {}, False),
    "OpenFRET": ("a.json", openfret, {}, True),
    "SPARTAN": ("a.traces", spartan, {}, True),
    "Ha laboratory": ("a.traces", ha, {}, False),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_molecules(tmp_path, name):
    file, write, options, timed = LAYOUTS[name]
    write(tmp_path / file)
    traces = sr.read(tmp_path / file, **options)
    np.testing.assert_allclose(traces.recordings, WANTED, rtol=1e-6)
    assert (traces.dt, traces.time_unit) == ((0.05, "s") if timed else (1, "frame"))
    assert (len(set(traces.names)), traces.warnings) == (6, ())


@pytest.mark.parametrize("write", [smd, openfret, spartan, ha])
def test_a_file_that_is_cut_off(tmp_path, write):
    write(path := tmp_path / ("a.json" if write in (smd, openfret) else "a.traces"))
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(sr.InputError, match="cut off"):
        sr.read(path)


def test_one_molecule_to_a_column_and_more_of_them_than_frames(tmp_path):
    values = good(0, 12_000).reshape(120, 100)
    values[3, 60:] = np.nan
    pd.DataFrame(values.T).add_prefix("m").to_csv(tmp_path / "a.csv", index=False)
    traces = sr.read(tmp_path / "a.csv", molecules=True)
    np.testing.assert_allclose(np.concatenate(traces.recordings), values[np.isfinite(values)])
    assert (len(traces.recordings[3]), traces.names[3][-2:], traces.warnings) == (60, "m3", ())


def test_molecules_that_are_misread_are_not_misread_in_silence(tmp_path):
    side_by_side(path := tmp_path / "a.csv")
    assert [w.severity for w in sr.read(path, molecules=True).warnings] == ["doubt"]
    pd.read_csv(path).iloc[:, :-1].to_csv(path, index=False)
    with pytest.raises(sr.InputError, match="11 columns for molecules of 2"):
        sr.read(path, molecules=True, fret=(2, 3))
    np.savetxt(path, np.c_[np.repeat(range(6), 150), CUBE.reshape(-1, 2)])
    assert "--group 1" in sr.read(path, fret=(2, 3)).warnings[0].message
    np.savetxt(path, np.c_[TIMES, WANTED[0]])
    with pytest.raises(sr.InputError, match="hardly an id repeats"):
        sr.read(path, 2, group=1)


def test_the_real_files_of_ebfret_agree():
    names = ("ebfret-smd.mat", "ebfret-smd.json.gz")
    mat, text = (sr.read(recording(f"fret/{name}"), crop=False) for name in names)
    own = sr.read(recording(f"fret/{names[0]}"), "fret")
    rows = sr.read(recording("fret/ebfret-stacked.dat"), group=1, fret=(2, 3), crop=False)
    # ebFRET took each molecule's first row for its label.
    for other in (text.recordings, own.recordings, [each[1:] for each in rows.recordings]):
        assert len(other) == 350
        np.testing.assert_allclose(np.concatenate(other), np.concatenate(mat.recordings), atol=1e-6)


def test_the_real_tmaven_file():
    with library("h5py").File(path := recording("fret/tmaven-smd.hdf5")) as file:
        wanted = file["dataset/data/raw"][:]
    wanted[0, 0] = np.nan
    np.testing.assert_array_equal(sr.read(path, ["donor", "acceptor"]).recordings, wanted)
    assert sr.read(path).channels == ("FRET efficiency",)


@pytest.mark.parametrize("options", [{}, {"fret": ("donor", "acceptor")}])
def test_the_real_deepfret_file_is_cut_where_it_says(options):
    found = sr.read(path := recording("fret/deepfret.txt"), **options).recordings[0]
    kept = np.count_nonzero(np.isfinite(found))
    assert abs(kept - 28) <= 2
    np.testing.assert_allclose(found[:kept], sr.read(path, "E").recordings[0][:kept], atol=1e-3)


def test_the_real_isms_file():
    traces = sr.read(path := recording("fret/isms.txt"))
    found, kept = traces.recordings[0], np.isfinite(traces.recordings[0])
    assert (kept[:130].all(), kept[145:].any(), codes(traces)) == (True, False, {"bleaching"})
    np.testing.assert_allclose(found[kept], sr.read(path, "E").recordings[0][kept], atol=1e-3)
