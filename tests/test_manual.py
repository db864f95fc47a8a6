"""The README and the manual: every example runs, and every link leads somewhere."""

import re
import shlex
import subprocess
from collections import defaultdict
from pathlib import Path
from unittest import mock

import pytest
from openpyxl import Workbook
from typer.testing import CliRunner

from dynsr.cli import COMMANDS, app
from dynsr.dynamics.governors import MODELS

ROOT = Path(__file__).resolve().parents[1]
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *sorted(ROOT.glob("systems/**/README.md"))]
# A block is a file to type in if the line before it is that file's path.
BLOCK = re.compile(r"(?:^`(?P<file>[\w./-]+)`\n\n)?^```(?P<language>\w+)\n(?P<text>.*?)^```", re.M | re.S)
SHEET = re.compile(r"^Sheet `(?P<name>\w+)` of `(?P<file>[\w.-]+)`:\n\n(?P<table>(?:\|.*\n)+)", re.M)
NOT_RUN = ("python3 -m venv", ". .venv", "pip install", "python -m studies.")
"""Installing is left to .ci/run, and the studies take minutes."""


def named(page):
    return str(page.relative_to(ROOT))


def commands(block):
    lines = block["text"].replace("\\\n", "").splitlines() if block["language"] == "sh" else []
    return [line for line in lines if not line.startswith(NOT_RUN)]


def examples(page):
    blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block["file"] or block["language"] == "python" or commands(block)]


def typed(cell):
    try:
        return float(cell)
    except ValueError:
        return cell.strip()


def type_in_workbooks(page):
    books = defaultdict(Workbook)
    for found in SHEET.finditer(page.read_text(encoding="utf-8")):
        sheet = books[found["file"]].create_sheet(found["name"])
        header, _, *rows = found["table"].splitlines()
        for row in (header, *rows):
            sheet.append([typed(cell) for cell in row.strip("|").split("|")])
    for name, book in books.items():
        book.remove(book.active)
        book.save(name)


def run_line(line):
    if line.startswith("dynsr "):
        result = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.output}"
    else:
        subprocess.run(line, shell=True, check=True)


def run_blocks(blocks):
    names = {}
    for block in blocks:
        if block["file"]:
            Path(block["file"]).parent.mkdir(parents=True, exist_ok=True)
            Path(block["file"]).write_text(block["text"], encoding="utf-8")
        elif block["language"] == "python":
            exec(block["text"], names)
        else:
            for line in commands(block):
                run_line(line)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=named)
def test_the_examples_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DYNSR_THREADS", "1")  # worker processes take longer to start than these to run
    type_in_workbooks(page)
    with mock.patch.dict(MODELS):  # one example adds a governor
        run_blocks(examples(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links]
    assert not [
        (t, anchor) for t, anchor in targets if not t.exists() or (anchor and anchor not in anchors(t))
    ]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert not [named(page) for page in MANUAL if f"({page.relative_to(ROOT).as_posix()})" not in readme]


def test_the_manual_names_every_command():
    page = (ROOT / "docs" / "reference" / "commands.md").read_text(encoding="utf-8")
    names = [function.__name__.replace("_", "-") for function in COMMANDS]
    assert not [name for name in names if f"`{name}`" not in page]
