"""The arrays of other libraries keep their times, names and masks."""

import datetime

import numpy as np
import pandas as pd
import pytest

import spectralrate_xp as sr
from spectralrate_xp.data import arrays
from spectralrate_xp.data.passes import chunks, frames
from spectralrate_xp.data.traces import as_traces
from support import assert_right, codes, five, good, library

X, Y = good(0, 50_000), good(1, 50_000)
KEPT = np.random.default_rng(0).random(X.size) > 0.3
KEPT[[0, -1]] = True
WITH_GAPS = np.where(KEPT, X, np.nan)
MS = pd.to_timedelta(np.arange(X.size), "ms")


def xarray(values, times, **about):
    return library("xarray").DataArray(values, {"time": ("time", times, about)}, ["time"])


TIMED = {
    "timedeltas": lambda: pd.Series(X, MS)[KEPT],
    "dates with a zone": lambda: pd.Series(X, pd.Timestamp("2031-05-06", tz="CET") + MS)[KEPT],
    "a named index": lambda: pd.Series(X, pd.Index(range(X.size), name="time_ms"))[KEPT],
    "a column": lambda: pd.DataFrame({"x": X, "Time (s)": MS.total_seconds()})[KEPT],
    "polars": lambda: library("polars").DataFrame({"t": MS.to_numpy()[KEPT], "x": X[KEPT]}),
    "xarray": lambda: xarray(X, MS.to_numpy())[KEPT],
    "xarray with units": lambda: xarray(X, np.arange(X.size), units="ms")[KEPT],
    "xarray on Dask": lambda: xarray(X, MS.to_numpy())[KEPT].chunk(9000),
}


@pytest.mark.parametrize("name", TIMED)
def test_a_time_index_gives_the_step_and_the_gaps(name):
    traces = as_traces(TIMED[name]())
    np.testing.assert_array_equal(np.ravel(traces.recordings[0]), WITH_GAPS)
    assert (traces.dt, traces.time_unit) == (0.001, "s")


def test_each_row_gets_its_own_probability():
    series = TIMED["timedeltas"]()
    assert_right(result := sr.estimate(series), 30)
    wanted = sr.state_probability(WITH_GAPS, result)[KEPT]
    np.testing.assert_array_equal(sr.state_probability(series, result), wanted)


def test_dt_against_an_index():
    series = pd.Series(X, MS)
    assert (as_traces(series, 1).dt, as_traces(series, 1).time_unit) == (1, "unknown")
    with pytest.raises(sr.InputError, match=r"2 ms.*1 ms"):
        as_traces(series, "2ms")
    with pytest.raises(sr.InputError, match="steps of 1 ms and 2 ms"):
        as_traces([series, series[::2]])
    series.index = pd.to_timedelta(np.abs(Y).cumsum(), "ms")
    with pytest.raises(sr.InputError, match=r"uneven.*give dt"):
        as_traces(series)
    assert codes(as_traces(series, "1ms")) == {"uneven-times"}


def test_columns_keep_their_names():
    table = pd.DataFrame({"donor": X, "acceptor": Y})
    assert as_traces(table).channels == ("donor", "acceptor")
    with pytest.raises(sr.InputError, match="different orders"):
        as_traces([table, table[["acceptor", "donor"]]])
    turned = library("xarray").DataArray([X, Y], {"dye": ["d", "a"]}, ["dye", "time"])
    assert as_traces(turned).channels == ("d", "a")
    np.testing.assert_array_equal(as_traces(turned).recordings[0], np.c_[X, Y])


@pytest.mark.parametrize(
    "dt", [datetime.timedelta(microseconds=20), np.timedelta64(20, "us"), pd.Timedelta("20us")]
)
def test_a_timedelta(dt):
    assert (as_traces(X, dt).dt, as_traces(X, dt).time_unit) == (2e-5, "s")


def test_a_complex_array_is_two_channels(xp):
    found = as_traces(xp(X + 1j * Y)).recordings[0]
    assert found.shape == (X.size, 2)
    assert [float(found[7, k]) for k in (0, 1)] == [X[7], Y[7]]


def test_a_list_of_polars_series_is_a_list_of_recordings():
    series = [library("polars").Series(values) for values in (X, Y)]
    np.testing.assert_array_equal(as_traces(series).recordings, [X, Y])


@pytest.mark.parametrize("kind", ["dask", "astropy", "astropy's column"])
def test_a_mask_survives(kind):
    if kind == "dask":
        masked = library("dask.array").from_array(np.ma.array(X, mask=~KEPT), 9000, asarray=False)
    elif kind == "astropy":
        masked = library("astropy.utils.masked").Masked(X * library("astropy.units").pN, ~KEPT)
    else:
        masked = library("astropy.table").MaskedColumn(X, mask=~KEPT)
    np.testing.assert_array_equal(np.asarray(as_traces(masked).recordings[0]), WITH_GAPS)


@pytest.mark.parametrize("kind", ["h5py", "zarr"])
def test_a_large_array_on_disk_is_read_in_chunks(tmp_path, monkeypatch, kind):
    settings = sr.estimate(X).settings
    wanted = sr.fit(X, settings)
    with library("h5py").File(tmp_path / "a.h5", "w") as file:
        stored = file.create_dataset("x", data=X) if kind == "h5py" else library("zarr").array(X)
        monkeypatch.setattr(type(stored), "__array__", pytest.fail)
        monkeypatch.setattr(arrays, "LOADED_VALUES", 1000)
        monkeypatch.setattr(frames, "RESIDENT_VALUES", 1000)
        monkeypatch.setattr(chunks, "CHUNK_VALUES", 2**14)
        np.testing.assert_allclose(five(sr.fit(stored, settings)), five(wanted), rtol=1e-7)


def test_xarray_on_dask_stays_lazy():
    assert hasattr(as_traces(TIMED["xarray on Dask"]()).recordings[0], "dask")


@pytest.mark.parametrize("choice", [{"filter": 60}, {"window": (5, 60)}])
def test_a_refusal_says_what_a_bare_number_was_taken_for(choice):
    with pytest.raises((sr.InputError, sr.NoRateError), match="60 was taken for 60 s, or 60,000"):
        sr.estimate(X, "1ms", **choice)
