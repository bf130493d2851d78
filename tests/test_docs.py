"""The examples in the manual run as they stand."""

import re
import shutil
import subprocess

import pytest

from tests.helpers import ROOT
from tests.support.server import Server


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_library_examples(capsys):
    exec("\n".join(blocks("docs/library.md", "python")), {})
    assert "Risk(level=0.99" in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_examples_end_in_a_var(tmp_path):
    with Server(tmp_path) as server:
        for page in ("README.md", "docs/portfolios.md"):
            script = next(block for block in blocks(page, "sh") if "curl" in block)
            script = script.replace("localhost:8000", f"127.0.0.1:{server.port}")
            script = script.replace("curl ", "curl --noproxy '*' --fail ")
            ended = subprocess.run(["sh", "-e", "-c", script], capture_output=True, text=True)
            assert ended.returncode == 0, ended.stderr
            assert '"standard_error"' in ended.stdout


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
