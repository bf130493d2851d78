import numpy as np
import pytest
from arch.data import sp500
from scipy import special

from tempervol.engine import SV, Auto, Ensemble, InvalidInputError, Sampler, SwitchingSV
from tempervol.engine.kernels.baseline import follow
from tests.helpers import simulate

FEW = {"unit": "percent", "seed": 1, "sampler": Sampler(particles=128)}
HEAVY = {"mean": "constant", "errors": "skew_t", "leverage": True}
INDEX = np.diff(100 * np.log(sp500.load()["Adj Close"].to_numpy())).astype("f4").astype(float)


def plain_roots(model, returns):
    """The baseline as docs/models.md gives it."""
    rule, recent, long_run, roots = model._rule, 1.0, 1.0, [1.0] * 21
    opening = np.mean(np.square(returns[:20]), axis=0)
    for count, value in enumerate(returns[20:], 21):
        square = value**2 / opening
        square = 1 / (1 / square + 1 / (64 * (rule.share * recent + (1 - rule.share) * long_run)))
        weighted = square * (1 + rule.asymmetry * np.where(value < 0, 1, -1))
        recent += max(rule.rate, 1 / count) * (weighted - recent)
        long_run += max(1 - 0.5 ** (1 / 500), 1 / count) * (square - long_run)
        roots.append((rule.share * recent + (1 - rule.share) * long_run) ** (rule.power / 2))
    return np.array(roots)


@pytest.mark.parametrize("baseline", ["slow", "asymmetric"])
def test_a_baseline_model_is_the_plain_one_on_rescaled_returns(baseline):
    model, plain, returns = SV(**FEW, **HEAVY, baseline=baseline), SV(**FEW, **HEAVY), INDEX[:90]
    roots = plain_roots(model, returns)
    assert follow(model._rule, returns)[:, 0] == pytest.approx(roots)
    scaled = returns / follow(model._rule, returns)[:-1, 0]
    fit, scores = model.fit(returns[:80]).update(returns[80:])
    twin, theirs = plain.fit(scaled[:80]).update(scaled[80:])
    assert fit.log_evidence == pytest.approx(twin.log_evidence - np.log(roots[:-1]).sum())
    assert [each.u for each in scores] == pytest.approx([each.u for each in theirs])
    assert fit.outlook.var == pytest.approx(twin.outlook.var * roots[-1])
    assert fit.smoothed_volatility()[50].mean == pytest.approx(
        twin.smoothed_volatility()[50].mean * roots[50]
    )


@pytest.mark.parametrize("options", [{"baseline": "asymmetric"}, {"leverage": True}], ids=str)
def test_two_steps_ahead_is_the_average_over_the_first(options):
    """The variance of the sum, and its third moment, which only the feedback makes negative."""
    fit = SV(**{**FEW, "sampler": Sampler(particles=1024)}, **options).fit(INDEX[2000:2470])
    law, first = fit.predictive(2), fit.predictive().grid(41)
    chances = fit.predictive().pdf(first) * np.gradient(first)
    after = np.array([fit.update(value)[0].predictive().volatility ** 2 for value in first + 1e-4])
    x = law.grid(4001)
    third = np.trapezoid(x**3 * law.pdf(x), x) / law.volatility**3
    expected = 3 * chances @ (first * after) / law.volatility**3
    # 2^19 paths give the third moment a standard error of 0.01; the 1024 members add as much
    assert law.volatility**2 == pytest.approx(chances @ (first**2 + after), rel=0.03)
    assert third == pytest.approx(expected, abs=0.045)
    assert expected < -0.09


def test_the_pool_is_its_members_weighted_by_their_discounted_scores():
    members = {"normal": SV(**FEW), "heavy": SV(**FEW, **HEAVY), "regimes": SwitchingSV(**FEW)}
    fit = Ensemble(unit="percent", seed=1, members=members, forgetting=0.9).start()
    records, total, x = np.zeros(3), 0.0, np.linspace(-4, 4, 9)
    for value in [*INDEX[:12], None, 9.0]:
        weights, before = special.softmax(records), fit
        fit, (score,) = fit.update([value])
        assert [*score.weights.values()] == pytest.approx(weights)
        if value is not None and before.t:
            own = [member.update(value)[1][0] for member in before.members.values()]
            assert score.u == pytest.approx(weights @ [each.u for each in own], abs=1e-6)
        pairs = zip(fit.members.values(), before.members.values(), strict=True)
        scores = np.array([new.log_evidence - old.log_evidence for new, old in pairs])
        total += special.logsumexp(scores, b=weights)
        records = records if value is None else 0.9 * records + scores
    assert fit.log_evidence == pytest.approx(total)
    for horizon in (1, 3):
        parts = [member.predictive(horizon).cdf(x) for member in fit.members.values()]
        assert fit.predictive(horizon).cdf(x) == pytest.approx(
            special.softmax(records) @ parts, abs=1e-6
        )


def test_with_no_forgetting_a_batch_gives_posterior_probabilities():
    members = {"zero": SV(**FEW), "mean": SV(**FEW, mean="constant")}
    fit = Ensemble(unit="percent", seed=1, members=members, forgetting=1).fit(simulate(200) + 0.2)
    evidence = [member.log_evidence for member in fit.members.values()]
    assert [*fit.weights.values()] == pytest.approx(special.softmax(evidence))
    assert fit.log_evidence == pytest.approx(special.logsumexp(evidence) - np.log(2))


def test_what_cannot_be_a_member():
    for member in (SV(**FEW, covariates=["z"]), SV(unit="decimal"), Auto(unit="percent")):
        with pytest.raises(InvalidInputError, match="the member 'a'"):
            Ensemble(unit="percent", members={"a": member})


def test_auto_gives_the_same_answer_in_either_unit_and_stays_sane_far_ahead():
    fits = [
        Auto(unit=u, seed=1, particles=128).fit(INDEX[:512] / k)
        for u, k in (("percent", 1), ("decimal", 100))
    ]
    assert fits[1].outlook.es * 100 == pytest.approx(fits[0].outlook.es, rel=1e-12)
    year, again = (fit.predictive(250) for fit in fits)
    assert again.risk().es * 100 == pytest.approx(year.risk().es, rel=1e-12)
    assert 0.7 < year.volatility / (fits[0].outlook.volatility * np.sqrt(250)) < 1.6
    assert year.risk().var < year.risk().es < 6 * year.volatility


def test_auto_comes_back_to_sense_after_a_peg_breaks():
    calm, floating = 0.05 * simulate(300, mu=0), 0.5 * simulate(60, 1, mu=0)
    _, scores = Auto(unit="percent", seed=1, particles=64).fit(calm).update([-17.0, *floating])
    assert scores[0].outlier
    assert scores[1].forecast.var > 10 * scores[0].forecast.var
    assert all(0 < each.forecast.var < each.forecast.es < 100 for each in scores)
    assert 1.5 < scores[-1].forecast.var / floating[-30:].std() < 6


@pytest.mark.parametrize(("recipe", "reverts"), [(1, False), (2, True)])
def test_a_crisis_fades_within_the_year_but_not_within_the_week(recipe, reverts):
    rng = np.random.default_rng(0)
    fit = Auto(unit="percent", seed=1, particles=64, recipe=recipe).fit(rng.normal(size=1000))
    fit, _ = fit.update(5 * rng.normal(size=20))
    volatilities = fit.members["asymmetric"].simulate(250, 4096).std(axis=0)
    assert volatilities[:5].mean() > 0.85 * volatilities[0] > 2
    assert (volatilities[60:120].mean() < 2) == reverts


@pytest.mark.parametrize("first", range(0, 4000, 400))
def test_the_start_of_a_batch_is_found_on_real_returns(first):
    def on_stage(stage, _):
        assert stage <= 5

    model = SV(**{**FEW, "sampler": Sampler(particles=32)}, **HEAVY)
    assert (
        abs(model.fit(INDEX[first : first + 1000], on_stage=on_stage).parameters()["mean"].mean)
        < 0.3
    )
