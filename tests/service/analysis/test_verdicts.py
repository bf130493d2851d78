import pytest

from tempervol.ingest.faults import SETTLED
from tempervol.service.analysis.verdicts import judge

TESTS = ("kupiec", "christoffersen", "acerbi_szekely", "berkowitz")


def verdict(breaches=5, scored=500, zone="green", warnings=(), **p_values):
    backtest = {name: {"p_value": p_values.get(name, 0.5), "note": "no breach"} for name in TESTS}
    backtest |= {"level": 0.99, "scored": scored, "breaches": breaches, "expected": scored / 100}
    return judge({**backtest, "traffic_light": {"zone": zone}}, {"v": None}, warnings)


@pytest.mark.parametrize(
    ("record", "grade", "words"),
    [
        ({}, "sound", "5 of 500"),
        ({"berkowitz": 0.03, "christoffersen": None}, "sound", "No test rejects"),
        ({"scored": 99}, "untested", "there are 99"),
        ({"breaches": 10, "kupiec": 0.048}, "caution", "high side"),
        ({"breaches": 0, "kupiec": 0.002}, "caution", "too high"),
        ({"christoffersen": 0.002}, "caution", "clusters"),
        ({"zone": "yellow"}, "caution", "yellow"),
        ({"warnings": ["possible_split"]}, "caution", "warnings"),
        ({"warnings": [{"code": "bad_tick", "detail": "Lately."}]}, "caution", "is open"),
        ({"warnings": [{"code": "bad_tick", "detail": f"Once. {SETTLED}"}]}, "sound", "No test"),
        ({"warnings": ["unaligned_series"]}, "unreliable", "never share a row"),
        ({"warnings": ["collapsed_cloud"]}, "unreliable", "collapsed"),
        ({"breaches": 15, "kupiec": 0.0003}, "unreliable", "too many"),
        ({"zone": "red"}, "unreliable", "red zone"),
        ({"scored": 10, "warnings": ["prices_as_returns"]}, "unreliable", "warnings"),
    ],
)
def test_the_grade_follows_the_record(record, grade, words):
    found = verdict(**record)
    assert found.grade == grade
    assert words in found.reason
