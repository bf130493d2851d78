"""Sweeps and whole fits of every model, against importance sampling on tiny data with gaps."""

from dataclasses import replace

import numpy as np
import pytest

from tempervol.engine import Sampler
from tempervol.engine.kernels.layout import from_lanes, to_lanes
from tempervol.engine.moves.guided import Guided
from tempervol.engine.samplers import duan_fulop, series_bridge, transport
from tempervol.engine.structures import factor, gaussian, regression, switching
from tempervol.engine.structures.structure import Likelihood, Window
from tempervol.engine.variational.student import Student
from tests.engine.checks import LIMIT, worst_drift, worst_error
from tests.engine.tiny import CASES, sample

PARTICLES, SWEEPS, RUNS = 4096, 5, 16
PAPER = {"variant": "paper", "moves": 2}


def statistics(parameters, paths):
    rows = [*parameters, *(path.mean(axis=0) for path in paths), *(path[-1] for path in paths)]
    rows += [parameters[-1] * parameters[-3], parameters[-1] * paths[-1][0]]
    return np.concatenate((np.tanh(rows), np.log1p(np.square(rows))))


def drift_of_sweeps(name, exponents, **sampler):
    """Start from the tempered posterior, and see whether sweeps lead away from it."""
    case, drawn, rng = CASES[name], sample(name), np.random.default_rng(2)
    model, powers = case.model(sampler=Sampler(**sampler)), np.ones(len(case.returns))
    first = {"all": 0, "newest": -1, "none": len(powers)}[exponents]
    powers[first:] = 0.4
    chosen = rng.choice(len(drawn.parameters[0]), PARTICLES, p=drawn.weights(powers))
    likelihood = Likelihood.of(model._checked(case.returns, **case.inputs))
    paths = [to_lanes(path[:, chosen]) for path in drawn.paths]
    window = Window(drawn.parameters.take(chosen, axis=1), paths, likelihood.tempered(0.4, first))
    variant = model._variant
    shapes = [*map(Student.like, variant.free(model._structure.draw(500, rng)))]
    moves = [variant.new_move() for _ in shapes]

    def now():
        return statistics(window.parameters, [from_lanes(path, PARTICLES) for path in window.paths])

    before = now()
    for _ in range(SWEEPS):
        variant.sweep(window, moves, shapes, rng)
    assert (now() != before).mean(axis=1).min() > 0.05
    return worst_drift(before, now())


@pytest.mark.parametrize("exponents", ["all", "newest", "none"])
@pytest.mark.parametrize("name", [name for name in CASES if "leverage" not in name])
def test_sweeps_keep_the_tempered_posterior(name, exponents):
    assert drift_of_sweeps(name, exponents) < LIMIT


def test_sweeps_keep_the_posterior_with_leverage_while_the_newest_row_is_tempered():
    assert drift_of_sweeps("skew t, leverage", "newest") < LIMIT


@pytest.mark.parametrize("move", ["pg", "hmc", "phs"])
@pytest.mark.parametrize(
    "name", ["covariates", "switching, scaled prior", "two factors", "ou factor"]
)
def test_the_papers_sweeps_keep_it_too(name, move):
    size = {"leapfrog_steps": 5} if move == "hmc" else {"filter_particles": 5}
    assert drift_of_sweeps(name, "all", move=move, **size, **PAPER) < LIMIT


def error_of_fits(name, mode, **sampler):
    """Of the evidence, and of the first process's posterior means, over independent runs."""
    case, drawn, runs = CASES[name], sample(name), []
    log_evidence, error = drawn.log_evidence(len(case.returns))
    weights, truth = drawn.weights(np.ones(len(case.returns))), np.tanh(drawn.parameters[:3])
    means = truth @ weights
    errors = np.sqrt(np.square((truth - means[:, None]) * weights).sum(axis=1))
    for seed in range(RUNS):
        model = case.model(seed=seed, sampler=Sampler(particles=512, **sampler))
        if mode == "batch":
            fit = model.fit(case.returns, **case.inputs)
        else:
            fit, _ = model.start().update(case.returns, **case.inputs)
        draws, shares = fit.draws()
        runs.append(
            [np.exp(fit.log_evidence - log_evidence), *np.tanh([*draws.values()][:3]) @ shares]
        )
    return worst_error(runs, [1, *means], [error, *errors])


@pytest.mark.parametrize("mode", ["batch", "sequential"])
@pytest.mark.parametrize("name", CASES)
def test_fits_match(name, mode):
    assert error_of_fits(name, mode) < LIMIT


@pytest.mark.parametrize("mode", ["batch", "sequential"])
@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("basic", {"tempering": False}),
        ("basic", {"move": "hmc"}),
        ("basic", {"move": "phs"}),
        ("basic", {"move": "pmmh"}),
        ("basic", {"filter_particles": 8, **PAPER}),
        ("basic", {"filter_particles": 8, "tempering": False, **PAPER}),
        ("basic", {"move": "pmmh", "filter_particles": 8, **PAPER}),
        ("covariates", {"move": "pmmh"}),
        ("switching", {"filter_particles": 8, **PAPER}),
        ("one factor", {"filter_particles": 8, **PAPER}),
    ],
)
def test_the_other_samplers_fits_match(name, sampler, mode):
    assert error_of_fits(name, mode, **sampler) < LIMIT


@pytest.fixture
def from_approximation(monkeypatch):
    """The route of long series, from a poor start, so that the bridging moves matter."""
    monkeypatch.setattr(series_bridge, "_FEWEST_ROWS", 1)
    approximate = series_bridge.approximate_posterior

    def shifted(*given):
        start = approximate(*given)
        return Student(start.centre + 0.7, start.root)

    monkeypatch.setattr(series_bridge, "approximate_posterior", shifted)
    return lambda name: error_of_fits(name, "batch", ess_target=0.8)


@pytest.mark.parametrize("name", ["basic", "mean", "skew t, leverage", "ou", "covariates"])
def test_fits_from_an_approximation_match(name, from_approximation):
    assert from_approximation(name) < LIMIT


def altered(function, alter):
    return lambda *given: function(*alter(*given))


def test_bridging_moves_that_ignore_the_start_are_caught(from_approximation, monkeypatch):
    bug = altered(Guided.sweep, lambda guided, *rest: (replace(guided, exponent=1.0), *rest))
    monkeypatch.setattr(Guided, "sweep", bug)
    assert from_approximation("basic") > LIMIT


def overconfident(gram, moments, variances, rng):
    return gaussian.draw_coefficients(2.5 * gram, 2.5 * moments, variances, rng)


@pytest.mark.parametrize(
    ("name", "place", "attribute", "bug"),
    [
        ("covariates", regression, "draw_coefficients", overconfident),
        ("switching", switching, "draw_coefficients", overconfident),
        ("one factor", factor, "draw_coefficients", overconfident),
        ("switching", switching.Switching, "_first_chance", lambda _, s: np.full(s.particles, 0.8)),
        ("two factors", gaussian.ScaledNormal, "tilt", lambda *_: None),
        (
            "one factor",
            factor,
            "draw_factors",
            altered(factor.draw_factors, lambda s, *a: (2.5 * s, *a)),
        ),
        (
            "two factors",
            factor,
            "_walk",
            altered(factor._walk, lambda f, *a: (lambda m: f(m) - m / 2, *a)),
        ),
        ("two factors", factor, "_form", altered(factor._form, lambda g, *a: (0.5 * g, *a))),
    ],
)
def test_a_planted_bug_in_a_block_is_caught(name, place, attribute, bug, monkeypatch):
    monkeypatch.setattr(place, attribute, bug)
    assert drift_of_sweeps(name, "all") > LIMIT


@pytest.mark.parametrize("name", ["basic", "switching", "one factor"])
def test_carrying_without_its_jacobian_is_caught(name, monkeypatch):
    carry = transport.transport_paths
    monkeypatch.setattr(transport, "transport_paths", lambda *given: 0 * carry(*given))
    assert error_of_fits(name, "sequential") > LIMIT


def test_an_untempered_pmmh_ratio_is_caught(monkeypatch):
    bug = altered(duan_fulop.Bridge.move, lambda bridge, cloud, _, rng: (bridge, cloud, 1.0, rng))
    monkeypatch.setattr(duan_fulop.Bridge, "move", bug)
    assert error_of_fits("covariates", "batch", move="pmmh") > LIMIT
