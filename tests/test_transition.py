"""A transition's graph, paths, step forward and filter form are one law, for any process."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tvpzoo.state.transition import Anchor, Process, Transition
from tvpzoo.state.trend import Trend


class Damped(Process):
    """All that a further process takes above the kernels: here a path that returns to zero."""

    further = ()

    def deviation(self, increments, anchor=None):
        T = increments.type.shape[-1] if hasattr(increments, "type") else increments.shape[-1]
        lags = np.subtract.outer(np.arange(T), np.arange(T))
        return increments @ np.tril(0.6 ** np.abs(lags)).T

    def matrices(self):
        return np.array([[0.6]]), np.ones(1)


PROCESSES = [{}, {1: Trend()}, {0: Damped(), 2: Trend()}]


@pytest.mark.parametrize("processes", PROCESSES)
@given(seed=st.integers(0, 999), T=st.integers(1, 9))
def test_the_filter_form_gives_the_predictor_of_the_paths(processes, seed, T):
    increments, X = np.random.default_rng(seed).normal(size=(2, T, 3))
    transition = Transition(3, processes)
    predictor = (transition.multipliers(transition.deviations(increments), T) * X).sum(axis=1)
    F, R, Z = transition.filter_form(X, np.arange(1, T + 1))
    state = np.zeros(len(F))
    for t in range(T):
        state = F @ state + R @ increments[t]
        np.testing.assert_allclose(Z[t] @ state, predictor[t], atol=1e-12)
        np.testing.assert_allclose(Z[t] @ R, X[t] * transition.impact(t + 1), atol=1e-12)


@pytest.mark.parametrize("processes", PROCESSES)
def test_the_graph_gives_what_the_arrays_do(processes):
    increments = np.random.default_rng(0).normal(size=(6, 3))
    transition = Transition(3, processes)
    graph = transition.multipliers(transition.deviations(pt.as_tensor(increments)), 6)
    arrays = transition.multipliers(transition.deviations(increments), 6)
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
