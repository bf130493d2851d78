import numpy as np
import pytest

from tests.helpers import codes, load, ok, refused, register, rows, simulate

RETURNS = simulate(70)
ROUTES = "var?horizon=5 predictive posterior/history volatility diagnostics outliers covariance"


@pytest.mark.parametrize(
    "settings",
    [
        {"mean": "constant", "errors": "skew_t", "leverage": True},
        {"volatility": "ou", "euler_steps": 2},
        {"kind": "switching_sv"},
        {"sampler": {"particles": 32, "move": "hmc", "adaptation": "II"}},
        {"sampler": {"particles": 32, "move": "pmmh"}},
        {"sampler": {"particles": 32, "move": "phs", "pmmh_parameters": ["phi", "tau2"]}},
    ],
)
def test_each_option_serves_everything_and_survives_a_restart(open_client, settings):
    with open_client() as client:
        steady, stopped = (
            register(client, name, **{"sampler": {"particles": 32}, **settings}) for name in "ab"
        )
        for path in (steady, stopped):
            load(client, path, RETURNS[:58], mode="batch")
        expected = load(client, steady, [*RETURNS[58:], 5.0])
    with open_client() as client:
        assert ok(client.get(f"{stopped}/var"))["var"] == expected["results"][0]["forecast"]["var"]
        assert load(client, stopped, [*RETURNS[58:], 5.0]) == expected
        for route in ROUTES.split():
            assert ok(client.get(f"{stopped}/{route}"))["as_of"]["t"] == 71


def test_unsupported_combinations_are_refused_with_the_supported_ones(client):
    for settings, mention in (
        ({"errors": "student_t", "sampler": {"move": "hmc"}}, "the move pg"),
        ({"leverage": True, "covariates": ["a"]}, "normal errors"),
        ({"kind": "switching_sv", "sampler": {"move": "pmmh"}}, "pg, hmc and phs"),
        ({"euler_steps": 5}, "ou"),
    ):
        assert mention in refused(
            client.post("/v1/models", json={"id": "m", "unit": "percent", **settings}), 422
        )


def test_a_mean_far_above_the_volatility_makes_the_var_negative(client):
    reply = load(client, register(client, mean="constant", unit="decimal"), 0.05 + RETURNS / 1000)
    assert -0.05 < reply["forecast"]["var"] < -0.046


def test_regimes_are_tracked(client):
    truth = np.repeat([0, 1, 0, 1], 40)
    path = register(client, kind="switching_sv", sampler={"particles": 512})
    load(client, path, simulate(160, mu=-1.5) + 2 * truth - 1)
    regimes = [point["regimes"] for point in ok(client.get(f"{path}/volatility"))["items"]]
    for kind, most in (("smoothed", 0.03), ("filtered", 0.1)):
        assert np.abs([each[kind][1] for each in regimes] - truth)[45:].mean() < most
    parameters = ok(client.get(f"{path}/posterior"))["parameters"]
    assert [parameters[name]["mean"] for name in ("mean_1", "mean_2")] == pytest.approx(
        [-1, 1], abs=0.2
    )
    means = [ok(client.get(f"{path}/predictive?horizon={h}"))["mean"] / h for h in (1, 10, 250)]
    assert 1.2 > means[0] > means[1] > means[2] > -0.5


def test_covariates_move_the_mean_and_must_be_given(open_client):
    a, b = np.random.default_rng(0).normal(size=(2, 70)).tolist()
    history = [
        {**row, "covariates": {"a": x, "b": z, "c": 2 * z}}
        for row, x, z in zip(rows(RETURNS + 3 * np.array(a)), a, b, strict=True)
    ]
    with open_client() as client:
        path = register(client, covariates=["a", "b", "c"])
        reply = ok(
            client.post(
                f"{path}/observations", json={"observations": history[:69], "mode": "batch"}
            )
        )
        (warning,) = (each for each in reply["warnings"] if each["code"] == "collinear_covariates")
        assert "beta[b], beta[c]" in warning["detail"]
        assert "beta[a]" not in warning["detail"]
    with open_client() as client:
        assert "POST" in refused(client.get(f"{path}/var"), 422)
        asked = ok(client.post(f"{path}/var", json={"covariates": history[69]["covariates"]}))
        assert (
            ok(client.post(f"{path}/observations", json=history[69]))["results"][0]["forecast"][
                "var"
            ]
            == asked["var"]
        )
        steps = [{"a": 1, "b": 0, "c": 0}, {"a": 2, "b": 0, "c": 0}]
        assert ok(client.post(f"{path}/predictive?horizon=2", json={"covariates": steps}))[
            "mean"
        ] == pytest.approx(9, abs=0.8)
        assert "2 steps" in refused(client.post(f"{path}/var", json={"covariates": steps}), 422)
        for given in ({"a": 1, "b": 1}, {"a": 1, "b": 1, "c": None}):
            assert "'c'" in refused(
                client.post(f"{path}/observations", json={"value": 1, "covariates": given}), 422
            )
        assert "too_little_data" in codes(
            ok(client.post(f"{path}/observations", json={"value": None}))
        )
