"""A transition's graph, paths, step forward and filter form are one law, for any process."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvpzoo.state.stationary import Autoregression, DampedTrend, Reverting
from tvpzoo.state.transition import Anchor, Transition
from tvpzoo.state.trend import Trend

PROCESSES = [
    {},
    {1: Trend()},
    {0: Reverting(), 2: Trend()},
    {0: Autoregression(3), 1: DampedTrend()},
]


def partials(transition, seed=0):
    return np.random.default_rng(seed).uniform(-0.95, 0.95, transition.parameters)


@pytest.mark.parametrize("processes", PROCESSES)
@given(seed=st.integers(0, 999), T=st.integers(1, 9))
def test_the_filter_form_gives_the_predictor_of_the_paths(processes, seed, T):
    increments, X = np.random.default_rng(seed).normal(size=(2, T, 3))
    transition = Transition(3, processes)
    partial = partials(transition, seed)
    paths = transition.deviations(increments, partial)
    predictor = (transition.multipliers(paths, T) * X).sum(axis=1)
    Z = transition.loadings(X, np.arange(1, T + 1))
    state = np.zeros(Z.shape[1])
    for t in range(T):
        F, R = transition.matrices(partial, t + 1)
        impact = transition.impact(t + 1) * transition.gains(partial, t + 1)
        state = F @ state + R @ increments[t]
        np.testing.assert_allclose(Z[t] @ state, predictor[t], atol=1e-12)
        np.testing.assert_allclose(Z[t] @ R, X[t] * impact, atol=1e-12)


@pytest.mark.parametrize("processes", PROCESSES)
def test_the_graph_gives_what_the_arrays_do(processes):
    increments = np.random.default_rng(0).normal(size=(6, 3))
    transition = Transition(3, processes)
    inputs = increments, partials(transition)
    graph = transition.multipliers(transition.deviations(*map(pt.as_tensor, inputs)), 6)
    arrays = transition.multipliers(transition.deviations(*inputs), 6)
    np.testing.assert_allclose(graph.eval(mode="FAST_COMPILE"), arrays)


@given(first=st.integers(0, 7), position=st.integers(0, 7))
def test_a_stretch_with_an_anchor_is_a_part_of_the_whole(first, position):
    paths = np.random.default_rng(0).normal(size=(4, 16, 2))
    transition = Transition(2, {1: Trend()})
    at = first + position
    anchor = Anchor(position, at + 1, {"trend_t": paths[:, : at + 1, 1].sum(axis=1, keepdims=True)})
    found = transition.multipliers(paths[:, first:], 16 - first, anchor)
    means = [paths[:, : t + 1, 1].mean(axis=1) for t in range(first, 16)]
    np.testing.assert_allclose(found[..., 1], np.transpose(means), atol=1e-12)
    assert (found[..., 0] == paths[:, first:, 0]).all()
