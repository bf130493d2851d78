"""The wheel, and an install from a git URL, serve and forecast from outside the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, load, register, simulate
from tests.support.server import Server

PIP = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
OFFLINE = "--no-deps", "--no-index", "--no-build-isolation"


def run(*words, **options):
    return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy(way, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    for name in ("app", "engine", "migrations"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if way == "git":
        author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for words in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]):
            run("git", *words, cwd=source)
        package = f"git+{source.as_uri()}"
    else:
        run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", target, package)
    shipped = {path.relative_to(target / "tempervol") for path in target.glob("tempervol/**/*.*")}
    assert {path.relative_to(source / "app") for path in source.glob("app/**/*.*")} <= shipped

    server = Server(tmp_path, PYTHONPATH=str(target))
    server.command = [str(target / "bin" / "tempervol"), *server.command[1:]]
    where = "import tempervol.engine as engine; print(engine.__file__)"
    assert run(sys.executable, "-c", where, env=server.environment, cwd=tmp_path).startswith(
        str(target)
    )
    with server:
        assert load(server.client, register(server.client), simulate(30))["forecast"]["var"] > 0
        assert server.client.get("/", follow_redirects=True).is_success
