import csv

import pytest
import typer
from typer.testing import CliRunner

from tempervol.commands.read import read
from tests.ingest.helpers import daily


@pytest.fixture
def run(tmp_path):
    app = typer.Typer()
    app.command()(read)

    def invoke(content, *flags):
        file = tmp_path / "prices"
        file.write_text(content, encoding="utf-8")
        return CliRunner().invoke(app, [str(file), *flags])

    return invoke


def test_the_table_goes_to_stdout_and_the_report_to_stderr(run):
    content = "Date,A,B,C\n2020-01-03,1.5,null,3\n2020-01-02,1.25,2,3\n"
    result = run(content, "--column", "B", "--column", "A")
    assert result.stdout == "time,B,A\n2020-01-02,2.0,1.25\n2020-01-03,,1.5\n"
    assert "newest first" in result.stderr
    assert "skipped other columns: 'C'" in result.stderr


def test_times_are_empty_if_the_file_has_none(run):
    assert run("r\n0.5\n-1.5\n").stdout == "time,r\n,0.5\n,-1.5\n"


def test_a_refusal_names_the_flag_that_settles_it(run):
    result = run(daily([5, -1]))
    assert (result.exit_code, result.stdout) == (1, "")
    assert "Line 3" in result.stderr
    assert "--non-positive missing" in result.stderr
    assert run(daily([5, -1]), "--non-positive", "missing").exit_code == 0


@pytest.mark.parametrize("flag", ["--encoding", "--timezone", "--delimiter", "--unit"])
def test_a_bad_option_is_a_usage_error(run, flag):
    assert run(daily([5]), flag, "nonsense").exit_code == 2


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "x;=1+1"])
def test_a_name_cannot_become_a_formula(run, name):
    header = run(daily([5, 6], name)).stdout.splitlines()[0]
    for delimiter in ",;":
        assert all(
            cell[0] not in "=+-@" for cell in next(csv.reader([header], delimiter=delimiter))
        )


def test_a_ticker_with_an_equals_sign_is_left_alone(run):
    assert run(daily([5], "CL=F")).stdout.startswith("time,CL=F\n")
