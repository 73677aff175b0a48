"""Text as other programs write it: read right, or with a word on what was unsure."""

import bz2
import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spectralrate_xp as sr
from spectralrate_backends.cpu.digits import read_lines
from spectralrate_xp.io.text import rows
from support import codes, good

SIZE = 500
A, B = (np.round(good(seed, SIZE) + offset, 4) for seed, offset in ((0, 10), (1, 70)))
K = np.arange(SIZE)


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def at(row, value, values):
    return [value if k == row else other for k, other in enumerate(values)]


def with_gap(values, rows):
    return np.where(np.isin(K, rows), np.nan, values)


def zipped(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("inner.csv", text)
    return packed.getvalue()


XVG = '@ xaxis label "Time (ns)"\n'
COUNTS = np.rint(100 * A).astype(int)
SIDE = at(1, "Source,CH2", at(0, "Record Length,500", [","] * SIZE))
NARROW = (2.5e6 + K).astype("f4") * np.float32(1e-3)
# The text, the column that is asked for, its values, its step in seconds, and the notes.
RIGHT = {
    "R's row names": ('"a","b"\n' + lines('"{}",{},{}', K + 1, A, B), "b", B, None, ""),
    "R's row names and blanks": ('"a" "b"\n' + lines('"{}" {} {}', K + 1, A, B), "a", A, None, ""),
    "R's row names and times": (
        "time_s\tb\n" + lines("{}\t{}\t{}", K + 1, K / 8, B),
        "b",
        B,
        0.125,
        "",
    ),
    "a name too few": ("time_s,a\n" + lines("{},{},{}", K, A, B), "a", A, 1, "ambiguous-file"),
    "names too many": ("t,a,b,c\n" + lines("{},{}", K, A), 2, A, None, "ambiguous-file"),
    "a vector of Colvars": (
        "# step r d\n" + lines("{} ( 1.0 , {} , 2.0 ) {}", K, B, A),
        "d",
        A,
        None,
        "",
    ),
    "a part of that vector": (
        "# step r d\n" + lines("{} ( 1.0 , {} , 2.0 ) {}", K, B, A),
        "r[2]",
        B,
        None,
        "",
    ),
    "a wall clock": (
        '#"Step","a","Elapsed Time (s)"\n' + lines("{},{},{}", 100 * K, A, K + B / 100),
        "a",
        A,
        None,
        "",
    ),
    "a wall clock and a time": (
        "Elapsed Time (s),Time (ps),a\n" + lines("{},{},{}", K + B / 100, 2 * K, A),
        "a",
        A,
        2e-12,
        "",
    ),
    "a time before each": (
        "t (ms),a,t (ms),b\n" + lines("{},{},{},{}", K, A, 5 * K, B),
        "b",
        B,
        0.005,
        "",
    ),
    "a time after each": (
        "a,t1 (ms),b,t2 (ms)\n" + lines("{},{},{},{}", A, K, B, 5 * K),
        "b",
        B,
        0.005,
        "",
    ),
    "a shorter pair": (
        "t (s),a,t (s),b\n"
        + lines("{},{},{},{}", K, A, [*2 * K[:99], *[""] * 401], [*B[:99], *[""] * 401]),
        "b",
        B[:99],
        2,
        "",
    ),
    "thousands": ("n\n" + lines("{:,}", COUNTS), None, COUNTS, None, ""),
    "thousands beside a counter": (
        "i;n\n" + lines("{};{:,}", K, COUNTS).replace(",", "."),
        None,
        COUNTS,
        None,
        "ambiguous-file",
    ),
    "thousands or decimals": (
        "i\tn\n" + lines("{}\t{:,}", K, COUNTS + 999),
        None,
        (COUNTS + 999) / 1e3,
        None,
        "ambiguous-file",
    ),
    "Windows' NaN": (
        "t_s,a\n" + lines("{},{}", K, at(0, "1.#QNAN0", at(7, "-1.#IND00", A))),
        None,
        with_gap(A, [0, 7]),
        1,
        "",
    ),
    "pandas' numbers": (
        pd.DataFrame(np.c_[A, B]).to_csv(index=False),
        2,
        B,
        None,
        "ambiguous-file",
    ),
    "pandas' numbers and index": (pd.DataFrame(A).to_csv(), None, A, None, ""),
    "a first row of 0 and 1": (lines("{:g},{:g}", K / 4, at(0, 1, A)), None, at(0, 1, A), None, ""),
    "a hash in the header": (
        "Sweep #,Time (ms),Trace #1\n" + lines("1,{},{}", K, A),
        3,
        A,
        0.001,
        "",
    ),
    "a hash in a note": ("t_s,well,a\n" + lines("{},well #3,{}", K, A), "a", A, 1, ""),
    "units alike": ("a,b\nphotons/bin,photons/bin\n" + lines("{},{}", A, B), "b", B, None, ""),
    "units and comments": ("Time,a\nms,pN\nraw,trap 1\n" + lines("{},{}", K, A), "a", A, 0.001, ""),
    "Rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,4e-6\n" + lines("{},{},{},", K, A, B),
        "CH2",
        B,
        4e-6,
        "",
    ),
    "Tektronix": (lines("{},,{},{},", SIDE, K / 100, A), 5, A, None, ""),
    "a rare note": (
        "t_s,a,note\n" + lines("{},{},{}", K, A, at(450, "washed", [""] * SIZE)),
        None,
        A,
        1,
        "",
    ),
    "a note with no column": (
        "t_s,a\n" + lines("{},{}{}", K, A, at(450, ",washed", [""] * SIZE)),
        None,
        A,
        1,
        "",
    ),
    "a fault in another column": (
        "t_s,a,b\n" + lines("{},{},{}", K, A, at(0, "OVER", at(9, "OVER", B))),
        "a",
        A,
        1,
        "",
    ),
    "a name that is a number": ("t_s,532,640\n" + lines("{},{},{}", K, A, B), "640", B, 1, ""),
    "a number that is also a name": (
        "t_s,1,2\n" + lines("{},{},{}", K, A, B),
        "2",
        A,
        1,
        "ambiguous-file",
    ),
    "a repeated frame": (
        "t_s,a\n" + lines("{},{}", [*K[:99], *K[98:]], [*A[:98], 0, *A[98:]]),
        None,
        A,
        1,
        "repeated-frames",
    ),
    "times of 32 bits": (XVG + lines("{:.7f} {}", NARROW, A), None, A, 1e-12, ""),
    "sets with legends": (
        XVG
        + '@ s0 legend "a"\n@ s1 legend "b"\n'
        + lines("{} {}", K, A)
        + "&\n"
        + lines("{} {}", 2 * K, B),
        "b",
        B,
        2e-9,
        "",
    ),
    "sets with none": (
        XVG + lines("{} {}", K, A) + "&\n" + lines("{} {}", K, B) + "&\n",
        None,
        [*A, *B],
        1e-9,
        "ambiguous-file",
    ),
    "a run from the start": (
        "".join(
            "#! FIELDS time d\n" + lines("{} {:.4f}", K[:n], v[:n]) for n, v in ((SIZE, A), (40, B))
        ),
        None,
        [*A, *B[:40]],
        None,
        "ambiguous-file",
    ),
    "a variable called t": ("#! FIELDS time t\n" + lines("{} {:.4f}", K, A), None, A, None, ""),
    "times in words": ("time,a\n" + lines("tick {},{}", K, A), None, A, None, "ambiguous-file"),
    "a note of two lines": (
        "t_s,note,a\n" + lines("{},{},{}", K, at(3, '"one,\ntwo"', ["ok"] * SIZE), A),
        None,
        A,
        1,
        "",
    ),
    "a first row with only its clock": (
        "when,a\n" + lines("9:{:02}:{:02},{}", K // 60, K % 60, at(0, "", A)),
        "a",
        with_gap(A, [0]),
        1,
        "",
    ),
    "bzip2, level 1": (bz2.compress(lines("{}", A).encode(), 1), None, A, None, ""),
}


@pytest.mark.parametrize("name", RIGHT)
def test_it_is_read_right(read, name):
    content, column, values, step, note = RIGHT[name]
    traces = read(content, column)
    np.testing.assert_allclose(np.concatenate(traces.recordings), values, rtol=1e-12)
    assert (traces.dt if traces.time_unit == "s" else None) == pytest.approx(step)
    assert codes(traces) == {note} - {""}


def test_a_zipped_table(read):
    np.testing.assert_array_equal(read(zipped(lines("{}", A)), name="a.zip").recordings, [A])


def test_the_decimal_mark_can_be_given(read):
    text = "i\tn\n" + lines("{}\t{:,}", K, COUNTS + 999)
    traces = read(text, decimal=".")
    np.testing.assert_array_equal(traces.recordings, [COUNTS + 999])
    assert not traces.warnings
    assert read("3,5\n2,7\n" * 20, decimal=",").recordings[0][1] == 2.7


@pytest.mark.parametrize(("label", "units"), [("(K), (bar)", ["K", "bar"]), ("(kJ)", ["kJ", "kJ"])])
def test_the_units_of_an_xvg(read, label, units):
    head = XVG + f'@ yaxis label "{label}"\n@ s0 legend "Heat"\n@ s1 legend "LJ (SR)"\n'
    assert list(read(head + lines("{} {} {}", K, A, B), [2, 3]).units) == units


@pytest.mark.parametrize("bad", ["#VALUE!", "OVER"])
def test_a_bad_first_row_is_no_header(read, bad):
    with pytest.raises(sr.InputError, match=f"line 2 has '{bad}'"):
        read("Time (ms),a\n" + lines("{},{}", K, at(0, bad, A)))


CLOCKS = [
    "%Y-%m-%dT%H:%M:%S.%f+02:00",
    "%d.%m.%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%Y/%m/%d %H:%M:%S.%f",
    "%d-%b-%Y %H:%M:%S.%f",
    "%H:%M:%S.%f",
    "%M:%S.%f",
]


@pytest.mark.parametrize("form", CLOCKS)
def test_clock_times_past_midnight_with_a_hole(read, form):
    start = datetime.datetime(2031, 5, 6, 23, 59, 30)
    times = [(start + datetime.timedelta(seconds=k / 4)).strftime(form) for k in K.tolist()]
    kept = np.setdiff1d(K, range(300, 320))
    traces = read("when,a\n" + lines("{},{}", np.take(times, kept), A[kept]))
    np.testing.assert_array_equal(traces.recordings, [with_gap(A, range(300, 320))])
    assert (traces.dt, traces.time_unit) == (0.25, "s")


def test_dt_settles_an_uneven_clock_with_a_doubt(read):
    seconds = np.random.default_rng(0).exponential(0.1, SIZE).cumsum()
    text = "time,a\n" + lines("10:00:{:09.6f},{}", seconds, A)
    with pytest.raises(sr.InputError, match=r"uneven.*--dt"):
        read(text)
    traces = read(text, dt="0.1s")
    np.testing.assert_array_equal(traces.recordings, [A])
    assert [(w.code, w.severity) for w in traces.warnings] == [("uneven-times", "doubt")]


@pytest.mark.parametrize("hertz", [800, 300, 1100, 640])
def test_rounded_times_with_a_hole(read, hertz):
    kept = np.setdiff1d(K, range(200, 260))
    traces = read("t_s,a\n" + lines("{:.3f},{}", kept / hertz, A[kept]))
    assert traces.dt == pytest.approx(1 / hertz, rel=0.01)
    gaps = np.flatnonzero(np.isnan(traces.recordings[0]))
    assert (gaps[0], gaps.size, np.ptp(gaps)) == pytest.approx((200, 60, 59), abs=1)


@pytest.mark.parametrize("lost", [0.03, 0.3])
def test_frames_that_drop_out_are_no_rounding(read, lost):
    kept = K[(np.random.default_rng(0).random(SIZE) > lost) | (K == 0) | (K == SIZE - 1)]
    traces = read("t_ms,a\n" + lines("{},{}", kept, A[kept]))
    np.testing.assert_array_equal(traces.recordings, [with_gap(A, np.setdiff1d(K, kept))])


@pytest.mark.parametrize("mark", ", \t")
def test_a_very_wide_row_is_refused_before_it_is_parsed(read, monkeypatch, mark):
    monkeypatch.setattr("spectralrate_xp.io.text.delimited.find_layout", pytest.fail)
    with pytest.raises(sr.InputError, match="1 rows and 300000 columns"):
        read(mark.join(["1.25"] * 300_000))


def test_a_pattern(read, tmp_path):
    for name, values in (("run-2.txt", B), ("run-1.txt", A)):
        read(lines("{}", values), name=name)
    np.testing.assert_array_equal(sr.read(tmp_path / "run-*.txt").recordings, [A, B])
    with pytest.raises(sr.InputError, match="no file matches"):
        sr.read(tmp_path / "walk-*.txt")


@st.composite
def dialects(draw):
    """A table's text, its step, and its signals by name."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, step = draw(st.integers(30, 200)), draw(st.sampled_from([0.002, 0.25, 10.0]))
    names = ["Force", "x 1", "Trace #2", "µ"][: draw(st.integers(1, 4))]
    signals = rng.normal(size=(len(names), size)) * draw(st.sampled_from([1e-4, 1.0, 1e5]))
    separator = draw(st.sampled_from([",", ";", "\t", "|", " ", "   "]))
    decimal = draw(st.sampled_from("." if separator == "," else ".,"))
    spelling, quoted = draw(st.sampled_from(["{!r}", "{:.9e}", "{:+.9E}"])), draw(st.booleans())
    signals[rng.random(signals.shape) < draw(st.sampled_from([0, 0.05]))] = np.nan
    missing = draw(st.sampled_from(["NaN", "NA"] + [""] * (separator in ",;|")))
    columns = {"Time (s)": [f"{k * step:.3f}" for k in range(size)]}
    for name, values in zip(names, signals.tolist(), strict=True):
        columns[name] = [spelling.format(v) if v == v else missing for v in values]
    columns = {name: [f.replace(".", decimal) for f in fields] for name, fields in columns.items()}
    if draw(st.booleans()):
        columns["state"] = rng.choice(["open", "shut"], size).tolist()
    order = draw(st.permutations(list(columns)))
    quote = '"{}"'.format if quoted or not separator.strip(" ") else str
    rows = [separator.join(row) for row in zip(*(columns[name] for name in order), strict=True)]
    rows.insert(draw(st.integers(1, size)), draw(st.sampled_from(["", "# a remark"])))
    title = draw(st.sampled_from([[], ["Run 7 of 12", ""], ["# saved 2031-05-06"]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(
        [*title, separator.join(map(quote, order)), *rows, ""]
    )
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return text.encode(encoding), step, dict(zip(names, signals, strict=True))


@settings(max_examples=300)
@given(dialects())
def test_any_table_in_any_dialect_comes_back(tmp_path_factory, dialect):
    content, step, signals = dialect
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes(content)
    for name, values in signals.items():
        traces = sr.read(path, name)
        np.testing.assert_allclose(traces.recordings, [values], rtol=1e-8)
        assert (traces.dt, traces.time_unit, traces.warnings) == (step, "s", ())


@given(
    st.lists(st.floats(-1e200, 1e200), min_size=40, max_size=40),
    st.sampled_from(["r", ".3f", ".6E", ".25e"]),
    st.sampled_from(["", "1e", "-", "1.2.3", "nan", "1 "]),
)
def test_a_large_clean_table_is_read_as_python_reads_it(values, form, odd):
    fields = [repr(v) if form == "r" else format(v, form) for v in values]
    text = np.frombuffer(
        "".join(f"{a},{b}\n" for a, b in zip(fields[::2], fields[1::2], strict=True)).encode(),
        np.uint8,
    )
    columns, wanted = np.empty((2, 21)), np.array([*map(float, fields)]).reshape(-1, 2).T
    done = read_lines(text, ord(","), ord("."), columns, 0)
    if np.abs(wanted[wanted != 0]).min(initial=1) > 1e-240:
        assert done == 20
        np.testing.assert_allclose(columns[:, :20], wanted, rtol=5e-16)
    spoiled = np.frombuffer(f"1,2\n3,{odd}\n".encode(), np.uint8)
    assert read_lines(spoiled, ord(","), ord("."), columns, 0) == -1


@pytest.mark.parametrize("gap", ["0.5", ""])
def test_a_table_of_many_parts(read, monkeypatch, gap):
    monkeypatch.setattr(rows, "PART", 2**10)
    values = np.random.default_rng(0).normal(size=3000).round(5)
    lines = [
        f"{k / 1000};{gap if k == 2000 else x}".replace(".", ",") for k, x in enumerate(values)
    ]
    values[2000] = float(gap or "nan")
    np.testing.assert_array_equal(read("\n".join(["time_s;x", *lines, ""])).recordings[0], values)
