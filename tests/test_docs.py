"""Every example runs: in the README, in the manual, in the docstrings and in examples/."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def containing(text, paths):
    return [path for path in paths if text in path.read_text("utf-8")]


def relative(path):
    return str(path.relative_to(ROOT))


def run_python(folder, *arguments):
    """In a process of its own, since an example may change the settings of another library."""
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", containing("```python", PAGES), ids=relative)
def test_python_blocks(page, tmp_path):
    """The blocks of a page run in order in an empty folder, each at the line numbers that it has there."""
    text, script = page.read_text("utf-8"), ""
    for block in BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(1)) - script.count("\n")) + block[1]
    path = tmp_path / f"{page.stem}_md.py"
    path.write_text(script, "utf-8")
    (tmp_path / "empty").mkdir()
    run_python(tmp_path / "empty", path)


@pytest.mark.parametrize("path", containing(">>> ", sorted(ROOT.glob("src/imor/**/*.py"))), ids=relative)
def test_docstrings(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = ".".join(path.relative_to(ROOT / "src").with_suffix("").parts).removesuffix(".__init__")
    names = {"imor": importlib.import_module("imor")}
    result = doctest.testmod(importlib.import_module(name), extraglobs=names, optionflags=doctest.ELLIPSIS)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=relative)
def test_examples(path, tmp_path):
    """An example that is slow at its own size takes the flag --small."""
    run_python(tmp_path, path, *(["--small"] if containing("--small", [path]) else []))


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text("utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)[^)\s]*\)", prose)
    assert not [target for target in targets if not (page.parent / target).exists()]
