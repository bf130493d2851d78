"""Particle filters with backward simulation: conditional for particle Gibbs, free for PMMH."""

from dataclasses import dataclass

import numpy as np

from tempervol.engine.arrays import Floats, Indices, Singles, Words
from tempervol.engine.kernels.compiler import inline, kernel
from tempervol.engine.kernels.filtering import (
    FilterParticles,
    draw_ends,
    log_misfit,
    particle_shapes,
    run_filter,
    simulate_backward,
)
from tempervol.engine.kernels.process import (
    Law,
    Sites,
    law_of,
    linearise,
    look_ahead,
    sites_of,
)
from tempervol.engine.kernels.simd import LANES, Lanes, load, store, widen
from tempervol.engine.kernels.threads import launch
from tempervol.engine.kernels.whitening import log_weight

END_DRAWS = 4


@dataclass(frozen=True)
class Filter:
    """`cuts` are the bounds of the spans, from 0 to the path's length."""

    sites: Sites
    cuts: Indices
    particles: int

    def renew(self, laws: Singles, streams: Words, paths: Singles, exponent: float = 1) -> Singles:
        """Conditional SMC: update `paths` in place, leaving q(x) misfit(x)^exponent invariant.

        Returns further draws of the last state, shaped (groups, END_DRAWS, 16).
        """
        return self._run(laws, streams, paths, exponent, conditional=True, measure=False)[0]

    def log_likelihood(
        self, laws: Singles, streams: Words, paths: Singles | None = None, conditional: bool = False
    ) -> Floats:
        """The log of an unbiased estimate of p(y | theta), one a lane. The same streams give the
        same estimate. Any `paths` are overwritten by backward simulation.
        """
        paths = np.empty((len(laws), 0, LANES), np.float32) if paths is None else paths
        return self._run(laws, streams.copy(), paths, 1, conditional, measure=True)[1].ravel()

    def _run(
        self,
        laws: Singles,
        streams: Words,
        paths: Singles,
        exponent: float,
        conditional: bool,
        measure: bool,
    ) -> tuple[Singles, Floats]:
        groups, steps = len(laws), len(self.sites.exponent)
        ends, estimates = (
            np.empty((groups, END_DRAWS, LANES), np.float32),
            np.empty((groups, LANES)),
        )
        shapes = particle_shapes(steps, len(self.cuts) - 1, self.particles)
        if not paths.size:
            shapes[1:3] = [(1, self.particles)] * 2
        inputs = laws, self.sites, self.cuts, float(exponent), conditional, measure, streams
        size = groups * LANES * steps * self.particles
        launch(_filter, groups, size, *inputs, paths, ends, estimates, scratch=shapes)
        return ends, estimates


@kernel
def _filter(
    first: int,
    stop: int,
    laws: Singles,
    all_sites: Sites,
    cuts: Indices,
    exponent: float,
    conditional: bool,
    measure: bool,
    streams: Words,
    paths: Singles,
    ends: Singles,
    estimates: Floats,
    guide: Singles,
    states: Singles,
    log_weights: Singles,
    rows: Singles,
) -> None:
    particles = FilterParticles(guide, states, log_weights, rows)
    for group in range(first, stop):
        law, sites = law_of(laws, group), sites_of(all_sites, group)
        stream, path = streams[group], paths[group]
        look_ahead(law, sites, guide[0], guide[1])
        reference = path[: len(path) if conditional else 0]
        estimate = run_filter(law, sites, cuts, exponent, stream, reference, particles)
        if measure:
            store(estimates, group, estimate + _log_normaliser_of_q(law, sites, guide))
        if len(path):
            draw_ends(stream, states[-1], log_weights[-1], rows[0], ends[group])
            simulate_backward(law, sites, cuts, stream, particles, path)


@inline
def _log_normaliser_of_q(law: Law, sites: Sites, guide: Singles) -> Lanes:
    """Any path's log weight is this plus the path's misfit."""
    total = log_weight(law, sites, sites.centre, guide)
    for t in range(len(sites.centre)):
        x = load(sites.centre, t)
        total -= widen(log_misfit(law, sites, guide, t, x, linearise(law, sites, t))[0])
    return total
