"""Data tempering that transports the recent states as the newest row gains weight.

Each path keeps its white noise while q changes from the site approximations at one exponent to
those at the next. That is a one-to-one map with a known Jacobian, so the weights stay exact. Were q
exact, they would be p(y[t] | theta, older states), with the recent states integrated out.
"""

from dataclasses import replace

import numpy as np

from tempervol.engine.arrays import Floats, Singles
from tempervol.engine.kernels.guiding import typical_law
from tempervol.engine.kernels.layout import flat
from tempervol.engine.kernels.process import Sites
from tempervol.engine.kernels.threads import each
from tempervol.engine.kernels.whitening import transport_paths
from tempervol.engine.samplers import windows
from tempervol.engine.samplers.base import NewestRow
from tempervol.engine.smc.cloud import Cloud
from tempervol.engine.smc.tempering import Reweighting
from tempervol.engine.structures.process import Observed
from tempervol.engine.structures.structure import Structure, Window
from tempervol.engine.variational.guide import Guide, own_guides, shared_guide

_MOST_NEWTON_STEPS = 30


def recent_guide(
    structure: Structure, process: int, laws: Singles, observed: Observed, weights: Floats
) -> Guide:
    sites = structure.processes[process].sites(observed)
    if structure.traits.shared_residuals:
        return shared_guide(structure.processes[process], typical_law(laws, weights), sites)
    return own_guides(laws, sites)


class TransportedRow(NewestRow):
    def reweighting(self, cloud: Cloud, exponent: float, rng: np.random.Generator) -> Reweighting:
        window = windows.recent(cloud, self.likelihood)
        if self.variant.structure.traits.shared_residuals:
            return self._plain(cloud, window, exponent)
        return self._structured(cloud, window, exponent, rng)

    def _plain(self, cloud: Cloud, window: Window, exponent: float) -> Reweighting:
        """The newest return is one more site, and all the site approximations are fitted again."""
        laws, process = self.variant.structure.laws(window, 0), self.variant.structure.processes[0]
        typical = typical_law(laws, cloud.weights)

        def sites_at(power: float) -> Sites:
            rows = window.likelihood.tempered(power, first=-1)
            sites = process.sites(rows.observed)
            return shared_guide(process, typical, sites).sites

        old = laws, sites_at(exponent)

        def transport(higher: float) -> Cloud:
            moved = replace(window, paths=[window.paths[0].copy()])
            gains = transport_paths(old, (laws, sites_at(higher)), moved.paths[0], None)
            return windows.with_recent(cloud, moved).reweighted(gains[: cloud.particles])

        return transport

    def _structured(
        self, cloud: Cloud, window: Window, exponent: float, rng: np.random.Generator
    ) -> Reweighting:
        """The older rows' regimes or factors are held fixed, and the newest row's integrated out.

        That row's likelihood couples the processes, so each has only a site approximation for it,
        and the likelihood itself is added to the weights afterwards.
        """
        structure, count = self.variant.structure, len(self.variant.structure.processes)
        size = sum(path.size for path in window.paths)
        current = replace(window, likelihood=window.likelihood.tempered(exponent, first=-1))
        structure.condition(current, rng, learn=False)

        def without_newest(k: int) -> tuple[Singles, Guide]:
            laws, observed = structure.laws(current, k), structure.observed(current, k)
            older = replace(observed, exponents=np.append(observed.exponents[:-1], 0))
            return laws, recent_guide(structure, k, laws, older, cloud.weights)

        laws, guides = zip(*each(without_newest, count, size), strict=True)
        means = np.array([g.sites.centre[:, -1].ravel()[: cloud.particles] for g in guides], float)
        variances = np.array([g.variances[:, -1].ravel()[: cloud.particles] for g in guides], float)
        row = windows.newest(structure, window)

        def sites_at(power: float) -> list[Sites]:
            tempered = replace(row, likelihood=row.likelihood.tempered(power))
            slope, precision = _site_approximations(structure, tempered, means, variances)
            return [_with_last(g.sites, slope[k], precision[k]) for k, g in enumerate(guides)]

        old, before = sites_at(exponent), structure.log_likelihood(row)(exponent)

        def transport(higher: float) -> Cloud:
            moved, new = (
                replace(window, paths=[p.copy() for p in window.paths]),
                sites_at(higher),
            )
            gains = each(
                lambda k: transport_paths(
                    (laws[k], old[k]), (laws[k], new[k]), moved.paths[k], None
                ),
                count,
                size,
            )
            after = structure.log_likelihood(windows.newest(structure, moved))(higher)
            increments = np.sum(gains, axis=0)[: cloud.particles] + after - before
            return windows.with_recent(cloud, moved).reweighted(increments)

        return transport


def _site_approximations(
    structure: Structure, row: Window, means: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """The slopes about `means`, and the precisions, for states with these normal priors."""
    shift, spread = np.zeros_like(means), np.clip(variances, 1e-6, 10)
    slope = precision = shift
    for _ in range(_MOST_NEWTON_STEPS if row.likelihood.exponents.any() else 0):
        slope, precision = structure.slopes(row, means + shift - np.minimum(spread, 2) / 2)
        slope = slope + precision * shift
        spread = 1 / (precision + 1 / np.clip(variances, 1e-6, 10))
        step = np.clip(slope * spread - shift, -1, 1)
        shift = shift + step
        if np.abs(step).mean(axis=1).max() < 0.03:
            break
    return slope, precision


def _with_last(sites: Sites, slope: Floats, precision: Floats) -> Sites:
    sites = sites._replace(slope=sites.slope.copy(), precision=sites.precision.copy())
    sites.slope[:, -1], sites.precision[:, -1] = flat(slope), flat(precision)
    return sites
