"""The table of a trend, as people and spreadsheets save it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spectralrate_xp as sr
from spectralrate_xp.io.conditions import read_conditions
from support import library

NAMES = ("run 1.npy", "007", "c.npy")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("day [2]")
    for name in NAMES:
        (made / name).touch()
    return made


def conditions(folder, text, quantity="force"):
    (folder / "t.csv").write_bytes(text.encode())
    files, unit, _ = read_conditions(folder / "t.csv", quantity)
    assert list(files.values()) == [[str(folder / name)] for name in NAMES]
    return list(files), unit


def table(heading, values=(1, 2, 4)):
    return "".join(f"{a}\t{b}\n" for a, b in [("file", heading), *zip(NAMES, values, strict=True)])


@given(
    separator=st.sampled_from(",;\t"),
    order=st.permutations(range(4)),
    width=st.integers(2, 4),
    title=st.sampled_from(["", "Hairpin", "Hairpin, day 2", "# 3 runs"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    pad=st.sampled_from(["{}", " {} ", '"{}"']),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    blank=st.booleans(),
    comma=st.booleans(),
)
def test_every_way_to_save_it(folder, separator, order, width, title, case, pad, end, blank, comma):
    values = [v.replace(".", ",") if comma and separator != "," else v for v in ("12.5", "13", "9")]
    rows = [list(map(case, ["File", "Force (pN)", "Remarks", "Day"]))]
    rows += zip(NAMES, values, ["", "noisy", ""], "112", strict=True)
    lines = [separator.join(pad.format(row[k]) for k in order if k < width) for row in rows]
    lines[2:2] = [separator * (width - 1)] * blank
    assert conditions(folder, end.join([title, *lines])) == ([12.5, 13, 9], "pN")


@pytest.mark.parametrize(
    ("heading", "quantity", "first", "unit"),
    [
        *((h, "force", 1000, "pN") for h in ("force_nN", "F/nN", "Force in nN", "f [nN]", "nN")),
        *((h, "force", 1000, "pN") for h in ("FORCE (NN)", "trap force, nanonewtons")),
        *((h, "force", 1, None) for h in ("F", "force", "force_mean", "trap force", "x")),
        *((h, "temperature", 274.15, "K") for h in ("T (°C)", "temp_C", "T/degC", "T deg C")),
        ("temperature (°F)", "temperature", 255.928, "K"),
        *((h, "concentration", 1, "µM") for h in ("[ATP] (µM)", "ATP_µM", "conc in µM")),
        ("conc_mg/mL", "concentration", 1, "mg/mL"),
        ("ligand (nm)", "concentration", 1, "nM"),
        *((h, "concentration", 1, None) for h in ("[ATP]", "c", "conc_ATP")),
    ],
)
def test_every_spelling_of_a_unit(folder, heading, quantity, first, unit):
    at, found = conditions(folder, table(heading), quantity)
    assert (at[0], found) == (pytest.approx(first, abs=1e-3), unit)


@pytest.mark.parametrize(
    ("text", "quantity", "cause"),
    [
        (table("force (lbf)"), "force", "'lbf'"),
        (table("force_kgf"), "force", "'kgf'"),
        (table("conc (furlongs)"), "concentration", "'furlongs'"),
        (table("temperature"), "force", "is a temperature"),
        (table("x_pN"), "concentration", "is a force"),
        (table("distance (nm)"), "concentration", "is a length"),
        (table("force (K)"), "force", "'K'"),
        (table("force", (1, "", 4)), "force", "line 3 has no force"),
        (table("force", (1, "two", 4)), "force", "a plain number"),
        (table("force", ("one", 2, 4)), "force", "line 2 "),
        (table("a\tb", ("1\t2", "3\t4", "5\t7")), "force", "'a', 'b'"),
    ],
)
def test_what_is_refused(folder, text, quantity, cause):
    with pytest.raises(sr.InputError, match=cause):
        conditions(folder, text, quantity)


def test_thousands_marks(folder):
    assert conditions(folder, table("force", ("500", "1,000", "2,000")))[0] == [500, 1000, 2000]
    (folder / "t.csv").write_text(table("force", ("1,000", "2,000", "4,000")))
    assert [w.code for w in read_conditions(folder / "t.csv", "force")[2]] == ["ambiguous-file"]


def test_a_workbook(folder):
    book = library("openpyxl").Workbook()
    for row in [("Hairpin",), ("file", "force_nN"), *zip(NAMES, (0.5, 1, 2), strict=True)]:
        book.active.append(row)
    book.save(folder / "t.xlsx")
    np.testing.assert_allclose(
        list(read_conditions(folder / "t.xlsx", "force")[0]), [500, 1e3, 2e3]
    )
