"""Files laid out as the source of each program writes them, with its options and versions."""

import itertools
import json
import struct

import numpy as np
import pytest
import scipy.io

import spectralrate_xp as sr
from support import good, library

RNG = np.random.default_rng(0)
SHARE = 0.2 + 0.5 * (np.cumsum(RNG.random((4, 300)) < 0.03, axis=1) % 2)
CUBE = np.rint(np.stack([1 - SHARE, SHARE, 0.8 + 0 * SHARE], -1) * RNG.normal(900, 40, (4, 300, 3)))
WANTED = CUBE[..., 1] / CUBE[..., :2].sum(-1)
X = good(0, 600).round(3)


def efficiencies(path, **options):
    return np.array(sr.read(path, crop=False, **options).recordings)


def isms(path, columns, fit=False):
    head = "Exported by iSMS\nDate: 1-Jan-2020\nMovie filename: 532 50 1.tif\nFRET pair #1\n"
    head += "Scroll to bottom to get the idealized trace...\n" * fit
    rows = np.transpose([values for values in columns.values() if values is not None])
    body = "".join("\t".join(f"{v:.4f}" for v in row) + "\n" for row in rows)
    tail = "\n\n   Fit   \n" + "0.5000\n" * len(rows)
    path.write_text(head + "".join(f"{name:<11}" for name in columns) + "\n" + body + tail * fit)
    return path


@pytest.mark.parametrize(("net", "raw", "alex", "fit"), [*itertools.product([0, 1], repeat=4)])
def test_every_choice_of_isms(tmp_path, net, raw, alex, fit):
    counts, back, columns = CUBE[0].T, RNG.normal(300, 5, (3, 300)), {}
    for names, values in (
        (("Dem-Dexc", "Aem-Dexc", "Aem-Aexc") * net, counts),
        (("D-Dexc-bg.", "A-Dexc-bg.", "A-Aexc-bg.") * raw, back),
        (("D-Dexc-rw.", "A-Dexc-rw.", "A-Aexc-rw.") * raw, back + counts),
    ):
        columns |= dict(zip(names, [*values[:2], values[2] if alex else None], strict=False))
    path = isms(tmp_path / "a.txt", columns | {"E": WANTED[0]}, fit)
    np.testing.assert_allclose(efficiencies(path), WANTED[:1], atol=1e-4)


def spartan(path, names, version, cube=CUBE):
    listed = "\x1f".join([*names, ""]).encode() if version == 4 else "\x1f".join(names).encode()
    head = struct.pack("<I4sHBBII", 0, b"TRCS", version, 9, len(names), 4, 300)
    head += (struct.pack("<I", len(listed)) + listed) * (version > 3)
    frames = np.append(40.0 * np.arange(300), cube.T[: len(names)])
    path.write_bytes(head + frames.astype("<f4").tobytes() + b"metadata")
    return path


@pytest.mark.parametrize("version", [3, 4, 5])
def test_spartans_formats(tmp_path, version):
    path = spartan(tmp_path / "a.traces", ["donor", "acceptor", "fret"], version)
    np.testing.assert_allclose(efficiencies(path), WANTED)
    assert sr.read(path).dt == 0.04


@pytest.mark.parametrize(("form", "count"), [*itertools.product(["<ih", "<ii"], [4, 8])])
def test_the_ha_laboratory_counts_spots_or_molecules(tmp_path, form, count):
    rows = CUBE[..., :2].swapaxes(0, 1).astype("<i2")
    (tmp_path / "a.traces").write_bytes(struct.pack(form, 300, count) + rows.tobytes())
    np.testing.assert_allclose(efficiencies(tmp_path / "a.traces"), WANTED)


def openfret(path, *channels, cube=CUBE):
    """Each channel is its fields, and its place in the cube. As MATLAB does, lone ones are bare."""
    keys = {key: [] for fields, _ in channels for key in fields}
    traces = [[keys | own | {"data": m[:, k].tolist()} for own, k in channels] for m in cube]
    traces = [{"channels": each if len(each) > 1 else each[0], "metadata": []} for each in traces]
    path.write_text(json.dumps({"title": "x", "traces": traces if len(cube) > 1 else traces[0]}))
    return path


def lit(name, laser, colour):
    return {"channel_type": name, "excitation_wavelength": laser, "emission_wavelength": colour}


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize(
    "channels",
    [
        [({"channel_type": "acceptor", "exposure_time": 0.1}, 1), ({"channel_type": "Donor"}, 0)],
        [(lit("Cy5", [], 670), 1), (lit("Cy3", None, 570), 0)],
        [(lit("Cy5", 640, 670), 2), (lit("Cy5", 532, 670), 1), (lit("Cy3", 532, 570), 0)],
        [(lit("acceptor", 640, 0), 2), (lit("acceptor", 532, 0), 1), (lit("donor", 532, 0), 0)],
    ],
)
def test_openfret_by_name_or_wavelength(tmp_path, channels, count):
    path = openfret(tmp_path / "a.json", *channels, cube=CUBE[:count])
    np.testing.assert_allclose(efficiencies(path), WANTED[:count])


def tmaven(path, cube):
    with library("h5py").File(path, "w") as file:
        file["set/data/source_index"], file["set/data/raw"] = np.arange(4) // 2, cube
        file["set"].attrs["format"] = "SMD"
    return path


def test_a_lone_channel_is_the_signal(tmp_path):
    for path in (
        openfret(tmp_path / "a.json", ({"channel_type": "FRET"}, 0)),
        spartan(tmp_path / "a.traces", ["ch1"], 5),
        tmaven(tmp_path / "a.hdf5", CUBE[..., :1]),
    ):
        np.testing.assert_array_equal(sr.read(path).recordings, CUBE[..., 0])


def test_unknown_channels_are_listed_and_never_guessed(tmp_path):
    unnamed = ({"channel_type": "red"}, 1), ({"channel_type": "green"}, 0)
    for path, listed in (
        (openfret(tmp_path / "a.json", *unnamed), r"1 \(red\), 2 \(green\)$"),
        (spartan(tmp_path / "a.traces", ["donor", "acceptor", "acceptor2"], 5), "acceptor2"),
        (tmaven(tmp_path / "a.hdf5", CUBE), r"of 2 \(set/colour 1\)"),
        (isms(tmp_path / "a.txt", {"D-Dexc-bg.": CUBE[0, :, 2], "E": WANTED[0]}), r"2 \(E\)"),
    ):
        with pytest.raises(sr.InputError, match=f"give --fret.*{listed}"):
            sr.read(path)
    np.testing.assert_allclose(efficiencies(tmp_path / "a.json", fret=("green", "red")), WANTED)


def test_jsonlab(tmp_path):
    data = [{"index": [[k] for k in range(300)], "values": m[:, :2].tolist()} for m in CUBE]
    data[1]["values"][5][0], data[2]["values"][7][1] = "_NaN_", "-_Inf_"
    whole = {"smd": {"columns": [["donor", "acceptor"]], "data": data}}
    (tmp_path / "a.json").write_text(json.dumps(whole))
    wanted = WANTED.copy()
    wanted[[1, 2], [5, 7]] = np.nan
    np.testing.assert_allclose(efficiencies(tmp_path / "a.json"), wanted)


@pytest.mark.parametrize("name", ["a.h5", "a.mat"])
def test_a_complex_vector_is_i_and_q(tmp_path, name):
    arrays = {"time_s": np.arange(X.size) * 1e-3, "signal": X + 2j * X}
    if name == "a.mat":
        scipy.io.savemat(tmp_path / name, arrays)
    else:
        with library("h5py").File(tmp_path / name, "w") as file:
            file.update(arrays)
    traces = sr.read(tmp_path / name, ["I", "Q"])
    np.testing.assert_array_equal(traces.recordings[0], np.c_[X, 2 * X])
    assert traces.dt == 1e-3


def test_an_axon_file_slower_than_one_hertz(tmp_path):
    library("pyabf.abfWriter").writeABF1(np.tile(X, (1, 5)), str(tmp_path / "a.abf"), 0.25)
    traces = sr.read(tmp_path / "a.abf")
    np.testing.assert_allclose(traces.recordings[0][:600], X, atol=1e-3)
    assert traces.dt == 4


@pytest.mark.parametrize(
    "head",
    [
        "# time(ns) x\n# seed 42\n",
        "# time(ns) x\n# the run was restarted once\n# second try\n",
        "# time x\n# ns nm\n# author: me\n",
        "# time series\n# time(ns) x\n",
        "time(ns) x\n" + "# a b\n" * 10,
    ],
)
def test_comments_below_the_names(tmp_path, head):
    (tmp_path / "a.dat").write_text(head + "".join(f"{20 * k} {x}\n" for k, x in enumerate(X)))
    traces = sr.read(tmp_path / "a.dat", "x")
    np.testing.assert_array_equal(traces.recordings[0], X)
    assert traces.dt == 2e-8


@pytest.mark.parametrize(("name", "gaps"), [("Distance/Distance 1", 10), ("Force LF/Force 1x", 0)])
def test_a_bead_that_bluelake_lost_is_a_gap(tmp_path, name, gaps):
    series = np.zeros(X.size, [("Timestamp", "i8"), ("Value", "f8")])
    series["Timestamp"], series["Value"][10:] = 10**18 + 10**7 * np.arange(X.size), 9 + X[10:]
    with library("h5py").File(tmp_path / "a.h5", "w") as file:
        file[name] = series
    assert np.isnan(sr.read(tmp_path / "a.h5").recordings[0]).sum() == gaps


GAP = np.nan
# The type, what is stored, its attributes, and what that means.
CONVENTIONS = [
    ("i2", [1, -32767, 3], {"scale_factor": 0.5, "add_offset": 1.0}, [1.5, GAP, 2.5]),
    ("i4", [1, -2147483647, 3], {}, [1, GAP, 3]),
    ("f4", [1, 9.96921e36, 3], {}, [1, GAP, 3]),
    ("i1", [1, -127, 3], {}, [1, -127, 3]),
    ("i2", [1, -32767, -5], {"_FillValue": np.int16(-5)}, [1, -32767, GAP]),
    ("f4", [1, -999.9, 7], {"missing_value": np.array([-999.9, 7])}, [1, GAP, GAP]),
    ("f8", [1, -999, 7], {"missing_value": "-999"}, [1, GAP, 7]),
    ("i2", [1, -4, 7], {"valid_range": np.int16([0, 5]), "scale_factor": 9.0}, [9, GAP, GAP]),
    ("i2", [10, 90, 7], {"valid_max": np.float64(5), "scale_factor": 0.5}, [5, GAP, 3.5]),
    ("f8", [1, -4, 7], {"valid_min": 0.0}, [1, GAP, 7]),
    ("i1", [1, -2, -1], {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [1, 254, GAP]),
    ("i1", [1, -56, -1], {"valid_range": np.int16([0, 200])}, [1, 200, GAP]),
]


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(("kind", "stored", "attributes", "wanted"), CONVENTIONS)
def test_netcdfs_conventions(tmp_path, version, kind, stored, attributes, wanted):
    if version == 4:
        with library("h5py").File(tmp_path / "a.nc", "w") as file:
            file.create_dataset("x", data=np.array(stored, kind)).attrs.update(attributes)
    else:
        with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
            file.createDimension("frame", 3)
            variable = file.createVariable("x", np.dtype(kind), ("frame",))
            variable[:] = stored
            variable._attributes.update(attributes)
    np.testing.assert_array_equal(sr.read(tmp_path / "a.nc").recordings[0], wanted)


TICKS, DETECTORS = np.cumsum(RNG.integers(1, 800, 20_000)), RNG.integers(0, 2, 20_000)


def photon_hdf5(path, spots=("",), **specs):
    with library("h5py").File(path, "w") as file:
        for k, spot in enumerate(spots):
            group = file.create_group(f"photon_data{spot}")
            group["timestamps"], group["detectors"] = TICKS, DETECTORS + 2 * k
            group["timestamps_specs/timestamps_unit"] = 5e-8
            for name, value in specs.items():
                group["measurement_specs/" + "detectors_specs/" * ("_ch" in name) + name] = value
    return path


def histogram(chosen):
    return np.histogram(TICKS[chosen], np.arange(0, TICKS[-1] + 1, 20_000) - 0.5)[0]


@pytest.mark.parametrize("spots", [[""], [0, 1]])
def test_photons_are_counted_in_bins_of_dt(tmp_path, spots):
    path = photon_hdf5(tmp_path / "a.hdf5", spots)
    traces = sr.read(path, [1, 2], dt="1ms")
    wanted = np.c_[histogram(DETECTORS == 0), histogram(DETECTORS == 1)]
    np.testing.assert_array_equal(traces.recordings, [wanted] * len(spots))
    assert (traces.dt, traces.time_unit) == (1e-3, "s")
    for dt, cause in (None, "photons.*--dt"), ("1ns", "a tick"), ("1h", "2 to"):
        with pytest.raises(sr.InputError, match=cause):
            sr.read(path, 1, dt=dt)


def test_alternating_lasers_part_the_photons(tmp_path):
    periods = {"alex_excitation_period1": (2100, 100), "alex_excitation_period2": (300, 1900)}
    specs = {"spectral_ch1": 1, "spectral_ch2": 0, "alex_period": 4000, "alex_offset": 700}
    path, phase = photon_hdf5(tmp_path / "a.hdf5", **specs, **periods), (TICKS - 700) % 4000
    green, red = (phase >= 2100) | (phase < 100), (phase >= 300) & (phase < 1900)
    donor, acceptor = (histogram(green & (k == DETECTORS)) for k in (1, 0))
    np.testing.assert_allclose(efficiencies(path, dt="1ms"), [acceptor / (donor + acceptor)])
    direct = sr.read(path, "direct", dt="1ms").recordings[0]
    np.testing.assert_array_equal(direct, histogram(red & (DETECTORS == 0)))


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize(
    "ids",
    [
        [f"2024122415301200{k:02d}" for k in range(4)],
        ["1.1", "1.10", "7", "007"],
        ["1", "2", "3", "3b"],
        ["1e3", "1000", "NA", "nan"],
    ],
)
def test_ids_are_text(tmp_path, ids, separator):
    rows = [[name, f"{x:.3f}"] for name in ids for x in X[:50]]
    rows[60][0] += "\xa0" * (separator != " ")
    text = "".join(separator.join(row) + "\n" for row in [["id", "x"], *rows])
    (tmp_path / "a.csv").write_text(text, "utf-8")
    traces = sr.read(tmp_path / "a.csv", group="id")
    assert [name.rpartition(" ")[2] for name in traces.names] == ids
    np.testing.assert_array_equal(traces.recordings, [X[:50]] * 4)


def test_a_row_of_totals_is_noted(tmp_path):
    rows = "".join(f"m{k // 200},{x}\n" for k, x in enumerate(X))
    (tmp_path / "a.csv").write_text(f"id,x\n{rows}Total,{X.sum()}\n")
    assert "'Total' has only one row" in sr.read(tmp_path / "a.csv", group=1).warnings[0].message
