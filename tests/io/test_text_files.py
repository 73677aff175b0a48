"""Text tables as people and instruments save them."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spectralrate_xp as sr
from spectralrate_xp.io.text import rows as text_reader
from support import assert_right, codes, good

VALUES = np.round(good(frames=400) * 3, 4)
ROWS = [(f"{k * 0.002:.3f}", f"{value:.4f}") for k, value in enumerate(VALUES)]


def table(separator=",", header="time_s,force", rows=ROWS, end="\n"):
    lines = [header.replace(",", separator)] * bool(header) + [separator.join(row) for row in rows]
    return end.join(lines) + end


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number - 1 :]])


VARIANTS = {
    "csv": table(),
    "tsv": table("\t"),
    "spaces": table("   "),
    "comma and space": table(", "),
    "bars": table("|"),
    "leading blanks": "".join(f"  {line}\n" for line in table(" ").splitlines()),
    "units after a space": "Time (s) Force (pN)\n" + table(" ", ""),
    "units on a second line": "Time,Force\ns,pN\n" + table(header=""),
    "units twice": "Time (s),Force (pN)\ns,-\n" + table(header=""),
    "title": "My hairpin, run 3\n2024\nRate: 500 Hz\n\n" + table(),
    "commented header": "# made by hand\n# time_s force\n" + table(" ", ""),
    "percent header": "%t (s)\tF (pN)\n" + table("\t", ""),
    "comment inside": with_line(with_line(table(), 50, "# pause"), 90, "% more"),
    "blank rows": with_line(with_line(table(), 50, ""), 90, ",") + "\n\n,\n",
    "header again": with_line(table(), 50, "time_s,force"),
    "no final newline": table().rstrip(),
    "trailing separators": table().replace("\n", ",\n"),
    "quoted": table(rows=[(f'"{t}"', f'"{x}"') for t, x in ROWS]),
    "quoted decimal commas": table(
        rows=[[f'"{v}"'.replace(".", ",") for v in row] for row in ROWS]
    ),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "windows-1252": ("Kraft für µ\n" + table()).encode("cp1252"),
    "crlf": table(end="\r\n"),
    "bare cr": table(end="\r"),
    "semicolons and decimal commas": table(";").replace(".", ","),
    "tabs and decimal commas": table("\t").replace(".", ","),
    "spaces and decimal commas": table(" ").replace(".", ","),
    "fortran": table(
        " ", rows=[[f"{float(v):.6E}".replace("E", "D") for v in row] for row in ROWS]
    ),
    "typographic minus": table().replace("-", "−"),
    "gzip": gzip.compress(table().encode()),
    "milliseconds": table(
        header="Time (ms),x", rows=[(str(2 * k), x) for k, (_, x) in enumerate(ROWS)]
    ),
    "time last": table(header="x,t [s]", rows=[row[::-1] for row in ROWS]),
    "an index first": table(
        header=",time_s,x", rows=[(str(k), *row) for k, row in enumerate(ROWS)]
    ),
    "a text column": table(header="time_s,x,note", rows=[(*row, "done") for row in ROWS]),
    "clock times": table(header="time,x", rows=[(f"10:15:0{t}", x) for t, x in ROWS]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_clean_file(read, name):
    traces = read(VARIANTS[name])
    np.testing.assert_allclose(traces.recordings, [VALUES], rtol=1e-14)
    assert (traces.dt, traces.time_unit, traces.warnings) == (0.002, "s", ())


@pytest.mark.parametrize("name", VARIANTS)
def test_a_table_parsed_in_parts(read, monkeypatch, name):
    monkeypatch.setattr(text_reader, "PART", 1000)
    np.testing.assert_allclose(read(VARIANTS[name]).recordings, [VALUES], rtol=1e-14)


@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=5, max_size=30),
    separator=st.sampled_from([",", ";", "\t", " "]),
    spelling=st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]),
    header=st.sampled_from(["", "t,x", "# t,x"]),
)
def test_any_numbers_come_back(tmp_path_factory, values, separator, spelling, header):
    path = tmp_path_factory.mktemp("table") / "data.csv"
    rows = [(str(k / 4), spelling.format(value)) for k, value in enumerate(values)]
    path.write_text(table(separator, header, rows))
    traces = sr.read(path)
    np.testing.assert_allclose(traces.recordings[0], values, rtol=1e-11, atol=1e-15)
    assert (traces.dt, traces.time_unit) == (0.25, "unknown")


@pytest.mark.parametrize("header", ["", "extension\n", "# extension (nm)\n"])
@pytest.mark.parametrize("decimal", ".,")
def test_one_column(read, header, decimal):
    traces = read(header + "".join(x.replace(".", decimal) + "\n" for _, x in ROWS))
    np.testing.assert_allclose(traces.recordings, [VALUES])
    assert (traces.dt, traces.time_unit) == (1, "frame")


def test_two_whole_numbers_or_a_decimal_comma(read):
    with pytest.raises(sr.InputError, match=r"line 1 is '3,5'.*two columns or one"):
        read("3,5\n2,7\n" * 20)
    assert read("a,b\n" + "3,5\n2,7\n" * 20, "b").recordings[0][1] == 7
    assert read("a\n" + "3,5\n2,7\n" * 20).recordings[0][1] == 2.7


@pytest.mark.parametrize("mark", ["", "nan", "NaN", "NA", "#N/A"])
def test_a_missing_value_is_a_gap(read, mark):
    found = read(table(rows=[*ROWS[:9], (ROWS[9][0], mark), *ROWS[10:]])).recordings[0]
    np.testing.assert_allclose(found, np.where(np.arange(400) == 9, np.nan, VALUES))


@pytest.mark.parametrize(
    ("step", "digits"), [(1 / 78125, 6), (1 / 78125, 5), (1 / 3000, 4), (1 / 30, 2)]
)
def test_rounding_in_the_last_digit_of_the_times(read, step, digits):
    traces = read(table(rows=[(f"{7 + k * step:.{digits}f}", "1") for k in range(20_000)]))
    assert traces.dt == pytest.approx(step, rel=1e-4)
    assert [len(recording) for recording in traces.recordings] == [20_000]


@pytest.mark.parametrize("header", ["time_s,x", ""])
def test_a_hole_is_a_gap_and_a_restart_a_recording(read, header):
    traces = read(table(header=header, rows=[*ROWS[:100], *ROWS[101:200], *ROWS[230:], *ROWS[:50]]))
    wanted = VALUES.copy()
    wanted[100], wanted[200:230] = np.nan, np.nan
    np.testing.assert_allclose(traces.recordings[0], wanted)
    np.testing.assert_allclose(traces.recordings[1], VALUES[:50])
    assert traces.dt == 0.002


def test_a_long_pause_takes_no_memory(read):
    later = [(f"{1e8 + float(t):.3f}", x) for t, x in ROWS]
    assert [len(recording) for recording in read(table(rows=ROWS + later)).recordings] == [400, 400]


UNEVEN = [(f"{t:.5f}", "1") for t in np.random.default_rng(0).exponential(size=300).cumsum()]
THREE = table(header="t,donor,acceptor", rows=[(*row, "1") for row in ROWS])
PROBLEMS = {
    "uneven": (table(rows=UNEVEN), {}, r"uneven: line \d+ has [\d.]+ after [\d.]+"),
    "two rows swapped": (
        table(rows=[*ROWS[:9], ROWS[10], ROWS[9], *ROWS[11:]]),
        {},
        "uneven: line 12",
    ),
    "contradiction": (table(), {"dt": "1ms"}, "1 ms.*2 ms"),
    "several signals": (THREE, {}, r"2 \(donor\), 3 \(acceptor\)"),
    "unknown column": (THREE, {"column": "fret"}, r"no column named 'fret'.*donor"),
    "column 0": (THREE, {"column": 0}, "no column 0"),
    "the time column": (THREE, {"column": 1}, "column 1 is time"),
    "a word": (with_line(table(), 12, "0.019,oops"), {}, "line 12 has 'oops'"),
    "a word in the first row": (with_line(table(), 2, "about 0,1.5"), {}, "line 2"),
    "units beside the times": (
        table(rows=[(f"{t} s", x) for t, x in ROWS]),
        {},
        "line 2 has '0.000 s'",
    ),
    "a spreadsheet error": (with_line(table(), 12, "0.019,#DIV/0!"), {}, "line 12 has '#DIV/0!'"),
    "a short row": (with_line(table(" "), 12, "0.019"), {}, "line 12 has 1 fields"),
    "a short row with commas": (with_line(THREE, 12, "0.019,2"), {}, "line 12 has 2 fields"),
    "a long row": (with_line(table(), 12, "0.019,1,2"), {}, "line 12 has 3 fields"),
    "no numbers": ("just\nsome words\n", {}, "no numbers"),
    "only time": ("time\n1\n2\n3\n", {}, "no signal"),
    "empty": ("", {}, "empty"),
    "binary": (bytes(range(256)) * 9, {}, "not text"),
    "cut gzip": (gzip.compress(table().encode())[:500], {}, "cut off"),
    "one row": (",".join(x for _, x in ROWS), {}, "transposed"),
    "nothing kept": (table(), {"start": "5s"}, "lasts 800 ms"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_problem_is_named_with_its_file(read, name):
    content, options, cause = PROBLEMS[name]
    with pytest.raises(sr.InputError, match=f"data.txt: .*{cause}"):
        read(content, **options)


def test_dt_gives_a_unit_to_times_that_have_none(read):
    traces = read(table(header=""), dt="2 ms")
    assert (traces.dt, traces.time_unit) == (0.002, "s")


def test_a_part_of_a_recording(read):
    np.testing.assert_allclose(read(table(), start="20ms", stop=0.1).recordings, [VALUES[10:50]])


def test_fret_efficiency(read):
    traces = read("t,d,a\n0,1,3\n1,0,0\n2,5,5\n3,2,0\n", fret=("d", 3))
    np.testing.assert_array_equal(traces.recordings, [[0.75, np.nan, 0.5, 0]])


XVG = '# gmx\n@ title "d"\n@ xaxis label "Time (ps)"\n@ yaxis label "(nm)"\n@ s0 legend "gap"\n'


@pytest.mark.parametrize("lost", [0, 3, 8])
def test_an_xvg_whose_last_line_was_cut_off(read, lost):
    text = XVG + table("  ", "")
    traces = read(text[: len(text) - lost], name="dist.xvg")
    np.testing.assert_allclose(traces.recordings, [VALUES[: 400 - bool(lost)]])
    assert codes(traces) == ({"cut-off"} if lost else set())
    assert (traces.dt, traces.channels, traces.units) == (2e-15, ("gap",), ("nm",))


COLVAR = "#! FIELDS time phi\n#! SET min_phi -pi\n#! SET max_phi pi\n"


def test_the_later_run_of_a_colvar_wins(read):
    stale = [(t, "9") for t, _ in ROWS[150:200]]
    runs = [ROWS[:150] + stale, ROWS[150:301], ROWS[300:]]
    traces = read("".join(COLVAR + table(" ", "", rows) for rows in runs), name="COLVAR")
    np.testing.assert_allclose(traces.recordings, [VALUES])
    assert traces.periods == ((-np.pi, np.pi),)


@pytest.mark.parametrize("width", [None, 3])
def test_a_periodic_variable_with_a_state_on_its_cut(read, width):
    angles = (2 * good(frames=100_000, noise_size=0.3)) % (2 * np.pi) - np.pi
    rows = [(str(k), f"{angle:.4f}") for k, angle in enumerate(angles)]
    found = sr.estimate(read(COLVAR + table(" ", "", rows), name="COLVAR"), filter=width)
    assert_right(found)
    assert found.quality > 0.7


def test_files_of_one_system_must_agree(read, tmp_path):
    read(table(), name="a.csv")
    read(table(header="time_ms,x"), name="b.csv")
    with pytest.raises(sr.InputError, match=r"2 ms.*2 us"):
        sr.read([tmp_path / "a.csv", tmp_path / "b.csv"])
    with pytest.raises(sr.InputError, match="named twice"):
        sr.read([tmp_path / "a.csv"] * 2)
