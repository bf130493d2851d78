"""Geweke's joint-distribution test of every move for one process.

Each of 16,384 particles gets its own parameters from the prior, its own path, and its own data.
A move that leaves the posterior invariant leaves that joint law invariant, so no statistic of
the three may drift. Under an exponent a, the likelihood of a squared return is a Gamma(a / 2)
density, so tempered data can be simulated exactly too. Each planted bug must be caught.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from tempervol.engine.distributions.parameter_priors import Beta
from tempervol.engine.distributions.priors import in_percent
from tempervol.engine.kernels.layout import from_lanes, shared, to_lanes
from tempervol.engine.kernels.particle_filter import Filter
from tempervol.engine.moves import gibbs, hamiltonian, hybrid
from tempervol.engine.moves.guided import Guided
from tempervol.engine.moves.hamiltonian import Hamiltonian
from tempervol.engine.moves.hybrid import Hybrid
from tempervol.engine.moves.particle_gibbs import ParticleGibbs
from tempervol.engine.moves.pmmh import PMMH
from tempervol.engine.moves.target import Target
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tempervol.engine.variational.guide import Guide
from tempervol.engine.variational.student import Student
from tests.engine import plain
from tests.engine.checks import LIMIT, worst_drift

PARTICLES, SWEEPS = 2**14, 8
PRIORS = in_percent(plain.PRIOR, "percent")
EXPONENTS = {
    "whole": [1, 1, 0, 1, 1, 1, 1, 1],
    "tempered": [0.4] * 7 + [0],
    "newest tempered": [1, 1, 1, 1, 0.3],
    "one row": [1],
    "two rows": [1, 0.5],
}


def stiffening(x, mu, alpha):
    return alpha * (mu - x) * (1 + 4 * (mu - x) ** 2) / (1 + 2 * (mu - x) ** 2) + 0.4


@dataclass
class Joint:
    exponents: list
    extras: tuple = ()
    euler_steps: int | None = None
    drift: object = None
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    def __post_init__(self):
        rng, powers = self.rng, np.array(self.exponents, float)
        extras = {name: getattr(PRIORS, name) for name in self.extras}
        process = VolatilityProcess.of(PRIORS, self.euler_steps, self.drift, extras)
        others = {
            "mean": rng.normal(0, 0.7, PARTICLES),
            "nu": 3 + np.exp(rng.normal(2.2, 0.8, PARTICLES)),
            "skew": 2 * rng.beta(8, 8, PARTICLES) - 1,
            "rho": 2 * rng.beta(3, 3, PARTICLES) - 1,
        }
        if "measure_noise" in self.extras:
            others["measure_offset"] = rng.normal(-0.5, 1, PARTICLES)
            others["measure_size"] = rng.normal(0.4, 0.4, PARTICLES)
            others["measure_noise"] = 0.1 + np.exp(rng.normal(-0.8, 0.4, PARTICLES))
        named = plain.draw_process_parameters(PARTICLES, rng, self.euler_steps)
        named |= {name: others[name] for name in self.extras}
        states, errors = plain.simulate_process(
            named, powers > 0, rng, self.euler_steps, self.drift
        )
        for row in np.flatnonzero((powers > 0) & (powers < 1)):
            errors[row] = np.sqrt(rng.gamma(powers[row] / 2, 2 / powers[row], PARTICLES))
        self.returns = (
            named.get("mean", 0) + np.exp(states[process.stride - 1 :: process.stride] / 2) * errors
        )
        self.parameters, self.path = (
            np.array([named[n] for n in process.prior.names]),
            to_lanes(states),
        )
        shape = Student.like(process.prior.free(process.prior.draw(1000, rng)))
        observed = Observed(powers, to_lanes(self.returns))
        if "measure_noise" in named:  # the first row has none
            self.measured = states + named["measure_offset"]
            self.measured += named["measure_size"] * np.log1p(errors**2)
            self.measured += named["measure_noise"] * rng.standard_t(10, states.shape)
            parts = (powers > 0) * (1 + (np.arange(len(powers)) > 0))
            observed = replace(observed, parts=parts, measurements=to_lanes(self.measured))
        self.target = Target(process, process.sites(observed), shape)

    def statistics(self):
        process, x = self.target.process, from_lanes(self.path, PARTICLES).astype(float)
        free, (mu, phi, tau2) = process.prior.free(self.parameters), process.step(self.parameters)
        named = process.named(self.parameters)
        errors = (self.returns - named.get("mean", 0)) * np.exp(
            -x[process.stride - 1 :: process.stride] / 2
        )
        shocks = np.vstack(
            (np.sqrt(1 - phi**2) * (x[0] - mu), x[1:] - mu - phi * (x[:-1] - mu))
        ) / np.sqrt(tau2)
        fit = np.log1p(errors**2)[np.array(self.exponents) > 0]
        rows = [
            *free,
            *free**2,
            x.mean(0),
            x[-1],
            shocks[0] ** 2,
            (shocks**2).mean(0),
            fit.mean(0),
            fit[-1],
        ]
        if "rho" in named:
            rows.append(named["rho"] * (np.tanh(errors[:-1]) * shocks[1:]).mean(0))
        if "measure_noise" in named:
            misses = self.measured - x - named["measure_offset"]
            misses = (misses - named["measure_size"] * np.log1p(errors**2)) / named["measure_noise"]
            rows += [np.tanh(misses[3:]).mean(0), np.log1p(misses[3:] ** 2).mean(0)]
        return np.array([*rows, free[-1] * fit.mean(0), mu * x.mean(0)])

    def drift_under(self, move, sweeps=SWEEPS):
        before = self.statistics()
        for _ in range(sweeps):
            self.parameters, _ = move(self.target, self.parameters, self.path, self.rng)
        after = self.statistics()
        self.moved = (before != after).mean(axis=1)
        return worst_drift(before, after)


def rough_guide(target, parameters, path, rng):
    """Every tuned update, steered by shared site approximations that are far from right."""
    steps = len(target.sites.exponent)
    centre, slope, precision = (
        shared(np.linspace(*ends, steps)) for ends in ((-1, 1), (0.4, -0.3), (0.1, 0.8))
    )
    sites = target.sites._replace(centre=centre, slope=slope, precision=precision)
    return Guided(target, Guide(sites, shared(np.full(steps, 1.5)))).sweep(parameters, path, 3, rng)


MOVES = {
    "paper pg": lambda: ParticleGibbs(5, guided=False),
    "tuned pg": lambda: ParticleGibbs(3, guided=True),
    "tuned pg, rough guide": lambda: rough_guide,
    "hmc I": lambda: Hamiltonian(5, "I", guided=False),
    "hmc II": lambda: Hamiltonian(8, "II", guided=False),
    "tuned hmc": lambda: Hamiltonian(5, "I", guided=True),
    "paper pmmh": lambda: PMMH(6, guided=False),
    "tuned pmmh": lambda: PMMH(3, guided=True),
    "phs": lambda: Hybrid(5, None),
    "phs for all": lambda: Hybrid(7, ("mu", "phi", "alpha", "tau2")),
}


def assert_sound(joint, move):
    assert joint.drift_under(MOVES[move]()) < LIMIT
    assert joint.moved.min() > 0.3


@pytest.mark.parametrize("exponents", EXPONENTS)
@pytest.mark.parametrize("move", MOVES)
def test_the_basic_model(move, exponents):
    assert_sound(Joint(EXPONENTS[exponents]), move)


@pytest.mark.parametrize("exponents", ["whole", "tempered", "one row"])
@pytest.mark.parametrize("move", MOVES)
def test_ornstein_uhlenbeck(move, exponents):
    assert_sound(Joint(EXPONENTS[exponents], euler_steps=2), move)


@pytest.mark.parametrize("move", ["tuned pg", "tuned pg, rough guide", "phs"])
def test_a_drift_of_the_users_own(move):
    assert_sound(Joint(EXPONENTS["newest tempered"], euler_steps=3, drift=stiffening), move)


@pytest.mark.parametrize(
    "extras", ["mean", "nu", "nu skew", "rho", "mean nu rho", "mean nu skew rho"]
)
@pytest.mark.parametrize("move", ["tuned pg", "tuned pg, rough guide"])
def test_means_heavy_tails_and_leverage(move, extras):
    assert_sound(Joint(EXPONENTS["whole"], tuple(extras.split())), move)


MEASURED = ("measure_offset", "measure_size", "measure_noise")


@pytest.mark.parametrize("extras", [(), ("mean", "nu", "skew", "rho")])
@pytest.mark.parametrize("move", ["tuned pg", "tuned pg, rough guide"])
def test_a_second_measurement(move, extras):
    joint = Joint(EXPONENTS["whole"], (*extras, *MEASURED))
    assert joint.drift_under(MOVES[move](), sweeps=30) < LIMIT
    assert joint.moved.min() > 0.3


def unmeasured(joint, _):
    sites = joint.target.sites
    joint.target = replace(joint.target, sites=sites._replace(parts=np.sign(sites.parts)))


def untempered(joint, _):
    sites = joint.target.sites
    joint.target = replace(joint.target, sites=sites._replace(exponent=np.sign(sites.exponent)))


def no_jacobian_for_phi(_, patch):
    patch.setattr(Beta, "log_slope", lambda _, free: 0 * free)


def one_state_short(_, patch):
    update = gibbs.update_tau2
    patch.setattr(
        gibbs, "update_tau2", lambda c, p, s, r: update(c, p, replace(s, steps=s.steps - 1), r)
    )


def no_hastings_correction(_, patch):
    patch.setattr(Student, "log_density", lambda _, points: 0 * points[0])


def no_reference_path(_, patch):
    run = Filter._run
    patch.setattr(
        Filter, "_run", lambda self, *given, conditional, measure: run(self, *given, False, measure)
    )


def estimate_tempered_twice(_, patch):
    step = hybrid.correlated_step
    patch.setattr(hybrid, "correlated_step", lambda *a: 0.4 * step(*a[:4], a[4] / 0.4, a[5]))


def always_accepted(_, patch):
    run = hamiltonian.trajectories
    patch.setattr(
        hamiltonian,
        "trajectories",
        lambda *a: run(*a[:4], np.where(np.isinf(a[4]), a[4], -30.0), a[5]),
    )


def without(**parts):
    def plant(joint, _):
        sites = joint.target.sites
        joint.target = replace(
            joint.target, sites=sites._replace(form=sites.form._replace(**parts))
        )

    return plant


@pytest.mark.parametrize(
    ("move", "bug", "model"),
    [
        *((move, untempered, {}) for move in MOVES),
        ("paper pg", no_jacobian_for_phi, {}),
        ("paper pg", one_state_short, {}),
        ("paper pg", one_state_short, {"euler_steps": 2}),
        ("paper pg", no_reference_path, {}),
        ("tuned pg, rough guide", no_reference_path, {}),
        ("tuned pg", no_hastings_correction, {}),
        ("tuned pmmh", no_hastings_correction, {}),
        ("phs for all", estimate_tempered_twice, {}),
        ("hmc I", always_accepted, {}),
        ("tuned pg", unmeasured, {"extras": MEASURED}),
        ("tuned pg", without(leverage=False), {"extras": ("rho",)}),
        ("tuned pg", without(heavy_tails=False), {"extras": ("nu", "skew")}),
        ("tuned pg", without(drift=None), {"euler_steps": 3, "drift": stiffening}),
    ],
)
def test_a_planted_bug_is_caught(move, bug, model, monkeypatch):
    joint = Joint(EXPONENTS["whole" if model else "tempered"], **model)
    bug(joint, monkeypatch)
    assert joint.drift_under(MOVES[move]()) > LIMIT
