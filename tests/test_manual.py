"""The manual's examples, and the notebooks."""

import dataclasses
import doctest
import inspect
import re
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import spectralrate_xp as sr
from spectralrate_xp.checks.findings import FINDINGS
from spectralrate_xp.results.result import Evidence
from support import ROOT, library

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)
WITH_EXAMPLES = [
    pytest.param(page, marks=[pytest.mark.toolchain] * (page.name == "jax.md"))
    for page in PAGES
    if EXAMPLE.search(page.read_text())
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, command):
    """Blocks marked `python` or `sh` run in order. Those that need more are marked otherwise."""
    if "import jax" in page.read_text():
        library("jax")
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            status, _, err = command(*arguments)
            assert (program, status) == ("spectralrate", 0), err
    plt.close("all")


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            heads = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in heads]


MODULES = (sr, sr.plot, sr.simulate, sr.theory, sr.trial)
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]


@pytest.mark.parametrize(
    "function", [*filter(inspect.isfunction, PUBLIC)], ids=lambda f: f.__name__
)
def test_a_docstring_has_each_argument_and_an_example_that_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(function)
    named = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w, ]+):", text, re.MULTILINE)))
    assert inspect.signature(function).parameters.keys() - {"ax"} <= set(named)
    example = doctest.DocTestParser().get_doctest(text, {"sr": sr, "np": np}, "example", None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert tried > failed == 0


def test_the_manual_names_every_warning_setting_and_function():
    source = "".join(path.read_text() for path in Path(sr.__file__).parent.rglob("*.py"))
    codes = set(re.findall(r'Caution\(\s*"([a-z-]+)"', source))
    codes |= {code for code, _, _ in FINDINGS.values()}
    assert codes == set(
        re.findall(
            r"^\| `([a-z-]+)` \|.*\|.*\|", (ROOT / "docs/warnings.md").read_text(), re.MULTILINE
        )
    )
    reference = (ROOT / "docs/reference.md").read_text()
    fields = [
        field.name for record in (sr.Settings, Evidence) for field in dataclasses.fields(record)
    ]
    modules = [
        name for module in (sr.plot, sr.simulate, sr.theory, sr.trial) for name in module.__all__
    ]
    assert [
        name
        for name in [*sr.__all__, *fields, *modules]
        if not re.search(rf"[`.]{name}\b", reference)
    ] == []


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
@pytest.mark.toolchain
def test_a_notebook_runs(path, monkeypatch, tmp_path):
    notebook = library("nbformat").read(path, 4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    library("nbclient").execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
