import json
import re
import tempfile

import numpy as np
import pytest
from typer.testing import CliRunner

from tempervol.cli import main
from tempervol.engine import SV
from tempervol.service.importing import files
from tests.helpers import day, simulate, simulate_panel


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs in an empty folder, which is also the one for temporary files."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TEMPERVOL_DATABASE_URL", "sqlite:///served.db")

    def invoke(columns, *flags):
        rows = enumerate(zip(*columns.values(), strict=True))
        lines = [",".join([day(number), *map(str, row)]) for number, row in rows]
        (tmp_path / "data.csv").write_text("\n".join([",".join(["Date", *columns]), *lines]))
        return CliRunner().invoke(main, ["forecast", "data.csv", *flags])

    return invoke


def test_the_forecast_is_the_librarys_and_only_the_report_is_left(run, tmp_path):
    returns = simulate(220)
    flags = "--kind sv --seed 5 --level 0.975 --horizon 3 --json --report risk.html"
    result = run({"Close": 50 * np.exp(np.cumsum([0, *returns]) / 100)}, *flags.split())
    answer = json.loads(result.stdout)
    exact = SV(unit="percent", seed=1).fit(returns).predictive(3).risk(0.975)
    assert (answer["var"], answer["es"]) == pytest.approx((exact.var, exact.es), rel=0.05)
    assert (answer["as_of"], answer["seed"]) == ({"t": 220, "time": day(220)}, 5)
    assert (answer["backtest"]["scored"], answer["backtest"]["level"]) == (121, 0.975)
    assert f"{answer['backtest']['breaches']} of 121" in answer["verdict"]["reason"]
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", "risk.html"}
    report = (tmp_path / "risk.html").read_text(encoding="utf-8")
    assert str(answer["var"]) in report
    assert not re.search(r"\b(src|href)=", re.sub(r"(?s)<script>.*?</script>", "", report))


def test_a_long_panel_is_cut_and_its_table_is_in_percent_with_names_as_they_are(run, monkeypatch):
    monkeypatch.setattr(files, "_MOST_VALUES", 0)
    monkeypatch.setattr(files, "_FEWEST_ROWS", 12)
    returns = simulate_panel(40) / 100
    result = run({"[bold]A": returns[:, 0], "B": returns[:, 1]})
    assert result.exit_code == 0, result.stderr
    for name in ("Equal weights", r"\[bold\]A", "B"):
        assert 0.5 < float(re.search(rf"{name} +([\d.]+)%", result.stdout)[1]) < 30
    assert "Too early to judge" in result.stdout
    assert "12 returns" in result.stdout
    assert f"rows from: {day(28)}" in result.stderr


@pytest.mark.parametrize(
    ("values", "flags", "code", "words"),
    [
        ([5, 6], "--level 0.01", 2, "confidence"),
        ([5, 6], "--horizon 0", 2, "--horizon"),
        ([5, 6], "--report data.csv", 2, "--report"),
        ([5, 6], "--report nowhere/risk.html", 2, "--report"),
        ([5, 6], "--kind factor_sv", 1, "--column NAME"),
        ([5, 6], "--seed -1", 1, "seed"),
        ([5, -6], "", 1, "--non-positive missing"),
        ([5], "--kind sv", 1, "no usable return"),
        ([5, 5, 5, 5], "--kind sv", 1, "no usable return"),
    ],
)
def test_a_refusal_names_its_cause(run, tmp_path, values, flags, code, words):
    result = run({"Close": values}, *flags.split())
    assert (result.exit_code, result.stdout) == (code, "")
    assert words in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]
