"""The examples in the manual run as they stand."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.helpers import ROOT, needed_in_ci
from tests.support.server import COMMAND, Server

# What each page tells its reader to expect.
PRINTED = {
    "README.md": r'The book +181,529 +1[01],\d{3} .*"level":0.99,"var":5\.[2-5]',
    "docs/books.md": r'"stressed_es".*"expected_pnl":-9120',
    "docs/portfolios.md": r'"standard_error"',
    "docs/guides/book.md": r"value 181,529, VaR 1[01],\d{3}, ES 1[23],\d{3}\nACME +[78],\d{3}",
    "docs/guides/nightly.md": r"^True .*2025-12-31 breach main .*'ACME': 112.5",
    "docs/guides/yields.md": r"^\d\d basis points.*\n-21250.0",
    "docs/guides/intraday.md": r"\n65 \d",
    "docs/guides/backtest.md": r"breaches against 5\.0.*\nsound ",
    "docs/guides/arch.md": r"2025-12-30",
}


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("manual")) as started:
        yield started


@pytest.mark.parametrize("page", PRINTED)
def test_a_page_runs_as_typed(page, server, tmp_path, monkeypatch, capsys):
    """From a folder that has the example files. Installing has tests of its own."""
    needed_in_ci(shutil.which("curl"), "curl is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    address, names = f"127.0.0.1:{server.port}", {}
    monkeypatch.setenv("TEMPERVOL_URL", f"http://{address}")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("PATH", str(Path(COMMAND).parent), prepend=os.pathsep)
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.S):
        code = code.replace("localhost:8000", address)
        if language == "python":
            exec(code, names)
        elif "pip install" not in code:
            script = code.replace("curl ", "curl --fail-with-body ")
            ended = subprocess.run(["sh", "-e", "-c", script], capture_output=True, text=True)
            assert ended.returncode == 0, ended.stdout + ended.stderr
            print(ended.stdout, end="")
    assert re.search(PRINTED[page], printed := capsys.readouterr().out, re.DOTALL), printed


def test_every_guide_is_run():
    assert {f"docs/guides/{page.name}" for page in ROOT.glob("docs/guides/*.md")} <= set(PRINTED)


def test_the_library_examples(capsys):
    exec("\n".join(blocks("docs/library.md", "python")), {})
    assert "Risk(level=0.99" in capsys.readouterr().out


def test_links_between_pages_lead_somewhere():
    """`make docs` checks their headings too."""
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")):
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
