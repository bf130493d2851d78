"""Markov switching: y[t] = m[s[t]] + exp(x[t] / 2) e[t], where s is a Markov chain on {0, 1}.

s starts from its stationary law. The prior treats the two regimes alike, so particles label them
either way round; `in_order` names the one with the lower mean first.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from tempervol.engine.arrays import Flags, Floats, Singles
from tempervol.engine.distributions.priors import Priors
from tempervol.engine.kernels.elementary import EXP_LIMIT
from tempervol.engine.kernels.layout import to_lanes
from tempervol.engine.kernels.regimes import filter_regimes
from tempervol.engine.kernels.regression import normal_equations
from tempervol.engine.structures.gaussian import ScaledNormal, draw_coefficients
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tempervol.engine.structures.structure import Structure, Tilt, Traits, Window, normal_slopes

NAMES = ("mean_1", "mean_2", "p11", "p22")
_MEAN_IN_VOLATILITIES = 3.0
_TRAITS = Traits(frozenset(), False, None, False)  # a power would switch the regimes off


class Switching(Structure):
    """The own parameters are the two means and the two probabilities of staying."""

    other_paths = 1

    def __init__(self, process: VolatilityProcess, priors: Priors) -> None:
        super().__init__([process], _TRAITS)
        self._stay = priors.stay
        self._means = ScaledNormal(priors.regime_sd, _MEAN_IN_VOLATILITIES)

    def chance_of_one(self, parameters: Floats, previous: Floats | Singles | None) -> Floats:
        """The probability of regime 1, a step after it was `previous`."""
        zero_stays, one_stays = parameters[-2:]
        if previous is None:
            return np.asarray((1 - zero_stays) / (2 - zero_stays - one_stays))
        return np.asarray(previous * one_stays + (1 - previous) * (1 - zero_stays))

    def in_order(self, parameters: Floats) -> tuple[Floats, Flags]:
        """The own parameters with the lower mean first, and which particles that swapped."""
        own = parameters[self.rows[-1]]
        swapped = own[0] > own[1]
        return np.where(swapped, own[[1, 0, 3, 2]], own), swapped

    def condition(self, window: Window, rng: np.random.Generator, *, learn: bool) -> None:
        data, states, regimes = window.likelihood, self.states(window, 0), window.paths[1]
        filter_regimes(self._settings(window), data.values, data.exponents, states, (regimes, rng))
        if learn:
            indicators = np.stack((1 - regimes, regimes), axis=1)
            sums = normal_equations(
                states, data.exponents, indicators, data.values, window.particles
            )
            variances = self._means.variance(window.parameters[0])[:, None]
            window.parameters[-4:-2] = draw_coefficients(*sums, variances, rng).T
            self._update_stays(window, rng)

    def observed(self, window: Window, process: int) -> Observed:
        means, data = to_lanes(window.parameters[-4:-2]), window.likelihood
        fitted = np.where(window.paths[1] > 0, means[:, 1:], means[:, :1])
        return Observed(data.exponents, data.values.astype(np.float32)[:, None] - fitted)

    def tilt(self, window: Window, process: int) -> Tilt | None:
        return self._means.tilt(window.parameters[-4:-2])

    def log_likelihood(self, window: Window) -> Callable[[float], Floats]:
        settings, data, states = (
            self._settings(window),
            window.likelihood,
            self.states(window, 0),
        )

        def at(exponent: float) -> Floats:
            totals = filter_regimes(settings, data.values, exponent * data.exponents, states)
            return totals[: window.particles]

        return at

    def slopes(self, newest: Window, states: Floats) -> tuple[Floats, Floats]:
        row = newest.likelihood
        zero, one = np.square(row.values - newest.parameters[-4:-2])
        evidence = 0.5 * row.exponents * (zero - one) * np.exp(np.minimum(-states, EXP_LIMIT))
        chance = special.expit(special.logit(self._first_chance(newest)) + evidence)
        return normal_slopes(row.exponents, zero + chance * (one - zero), states)

    def combine(
        self,
        parameters: Floats,
        shocks: Sequence[Floats],
        covariates: Floats,
        ends: Singles | None,
        rng: np.random.Generator,
    ) -> Floats:
        returns, regime = shocks[0].copy(), None if ends is None else ends[1]
        for row in returns:
            regime = (rng.random(len(row)) < self.chance_of_one(parameters, regime)).astype("f4")
            row += np.where(regime, parameters[-3], parameters[-4])
        return returns

    def _first_chance(self, window: Window) -> Floats:
        return self.chance_of_one(window.parameters, window.before[1] if window.before else None)

    def _settings(self, window: Window) -> Singles:
        return to_lanes(np.vstack((window.parameters[-4:], self._first_chance(window))))

    def _update_stays(self, window: Window, rng: np.random.Generator) -> None:
        """Propose from the Beta laws of the transitions, and correct for the first regime."""
        regimes, particles = window.paths[1], window.particles
        first, last, ones, pairs = (
            each.ravel()[:particles].astype(float)
            for each in (
                regimes[:, 0],
                regimes[:, -1],
                regimes.sum(axis=1),
                np.einsum("gtl,gtl->gl", regimes[:, 1:], regimes[:, :-1]),
            )
        )
        leaves = np.array([ones - first - pairs, ones - last - pairs])
        stays = np.array([regimes.shape[1] - 1 - pairs - leaves.sum(axis=0), pairs])
        proposal = _inside(rng.beta(self._stay.a + stays, self._stay.b + leaves))
        new, old = (self.chance_of_one(each, None) for each in (proposal, window.parameters))
        ratio = np.where(first > 0, new / old, (1 - new) / (1 - old))
        np.copyto(window.parameters[-2:], proposal, where=rng.random(particles) < ratio)

    def _draw_own(self, processes: Floats, rng: np.random.Generator) -> Floats:
        size = (2, processes.shape[1])
        means = rng.standard_normal(size) * np.sqrt(self._means.variance(processes[0]))
        return np.concatenate((means, _inside(rng.beta(self._stay.a, self._stay.b, size))))


def _inside(probabilities: Floats) -> Floats:
    """Far enough from 0 and 1 for single precision."""
    return np.clip(probabilities, 1e-6, 1 - 1e-6)
