"""Forecasts of one past date, simulated from the draws at an earlier origin."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm

from tvpzoo.analysis.fits.future import future_system
from tvpzoo.analysis.fits.system import stack_rows
from tvpzoo.analysis.forecasting.gaussian_path import GaussianPath, joint_log_density
from tvpzoo.analysis.forecasting.recursion import LARGEST, roll_single
from tvpzoo.analysis.scoring.engine import Origins
from tvpzoo.analysis.scoring.missing import Starts, known_at
from tvpzoo.data.feedback import Feedback
from tvpzoo.data.formula import RESPONSE
from tvpzoo.families.outcome import log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.result import draw_shape
from tvpzoo.sequential.score import Score, weighted_score
from tvpzoo.state.point import Draws

_FUTURES = 4  # for each draw
_MOST_NUMBERS = 400  # in a draw of beta_t that gets more than one future

# y; a function for its log density under each draw; and that of each series, if there are several
_Simulated = tuple[Floats, Callable[[], Floats], Floats]


class Forecast(NamedTuple):
    """Draws of y, (draw, series); its log score, in independent parts; and each series' own."""

    y: Floats
    scores: list[Score]
    by_series: Floats


class Forecaster:
    """For one model. The same seed, date and horizon give the same forecast."""

    def __init__(self, model: pm.Model, origins: Origins, entropy: int) -> None:
        self.model = model
        self.structure = structure_of(model)
        self.origins = origins
        self.entropy = entropy
        self.starts = Starts(self.structure)
        self._feedback: Feedback | None = None

    def scores(self, row: int, horizon: int) -> list[Score]:
        """Return a row's score by part, without a simulation where the engine has it."""
        if horizon == 1 and self.starts.complete[row]:
            return self.one_step(row)
        return self.forecast(row, horizon).scores

    def one_step(self, row: int) -> list[Score]:
        """The engine's own scores, by part."""
        return [rows[row].score for rows in self.origins.values()]

    def forecast(self, row: int, horizon: int) -> Forecast:
        """Of a row, given those up to `horizon` dates before it."""
        seen = row - horizon + 1
        if (origin := self.starts.of(seen, row)) is None:
            raise ValueError("its forecast needs lags or regressors that are missing")
        for score in self.one_step(origin):
            if "error" in score:
                raise RuntimeError(score["error"])
        rng = np.random.default_rng([self.entropy, row, horizon, 2])
        draws, source, fit = self._draws(origin)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.structure.form == "single":
                y, log_density, own = self._single(draws, origin, seen, row - origin + 1, rng)
            else:
                y, log_density, own = self._system(draws, origin, horizon, rng)
        even = np.zeros(len(y))

        def mean(values: Floats) -> Score:
            return weighted_score(
                np.nan_to_num(values, nan=-1e300, neginf=-1e300), even, fit, source
            )

        scores = self.one_step(row) if origin == row else [mean(log_density())]
        by_series = [mean(each)["score"] for each in own.T] or [sum(s["score"] for s in scores)]
        return Forecast(np.nan_to_num(y, nan=LARGEST), scores, np.array(by_series))

    def _draws(self, origin: int) -> tuple[Draws, np.ndarray, int]:
        """The parts' snapshots as a fit with one date, each draw some times over."""
        snapshots = [rows[origin].snapshot for rows in self.origins.values()]
        draws: dict[str, np.ndarray] = {}
        for snapshot in snapshots:
            assert snapshot is not None
            for place, values in snapshot.values.items():
                _, name, row, columns = place
                shape = (len(values), *draw_shape(self.model, place, values.shape[1:]))
                target = draws.setdefault(name, np.zeros(shape))
                target = target if row is None else target[:, row]
                target[..., slice(None) if columns is None else list(columns)] = values
        times = _FUTURES if draws["beta_t"][0].size <= _MOST_NUMBERS else 1
        assert snapshot is not None
        # Several parts have several chains, and share only the order of their draws.
        source = snapshot.source if len(snapshots) == 1 else np.arange(len(snapshot.source))
        repeated = {name: np.repeat(values, times, axis=0) for name, values in draws.items()}
        return repeated, np.repeat(source, times), snapshot.fit

    def _feedback_at(self, origin: int, row: int) -> Feedback:
        """With every transform fitted to the rows before the origin."""
        design = self.structure.single
        formula = design.formula
        if formula.is_row_by_row(formula.right):
            self._feedback = self._feedback or Feedback(design)
            return self._feedback
        formula = formula.extrapolating()
        spec = formula.regressors(design.frame.iloc[: design.first + origin])[1]
        frame = design.frame.iloc[: design.first + row + 1]
        X = formula.regressors(frame, spec)[0].iloc[design.first :].fillna(0.0).to_numpy()
        return Feedback(
            replace(
                design,
                formula=formula,
                spec=spec,
                frame=frame,
                X=X,
                complete=design.complete[: row + 1],
            )
        )

    def _single(
        self, draws: Draws, origin: int, seen: int, horizon: int, rng: np.random.Generator
    ) -> _Simulated:
        """The lags know y before the row `seen`. The density has the last increments integrated out."""
        design = self.structure.single
        (equation,) = self.structure.equations
        likelihood = equation.likelihood
        c = equation.coefficients
        n = len(draws["beta_t"])
        rows = slice(origin, origin + horizon)
        sd = np.zeros((n, horizon, equation.p))
        parameters = {
            name: np.broadcast_to(v, (n, 1)) for name, v in likelihood.drawn(draws).items()
        }
        if horizon > 1:
            root = np.sqrt(draws["theta"][:, None, c.dynamic])
            sd[:, 1:, c.dynamic] = root * c.increments.future_sd(draws, rng, horizon - 1)
            for name, later in likelihood.future(draws, rng, horizon - 1).items():
                parameters[name] = np.hstack(
                    [parameters[name], np.broadcast_to(later, (n, horizon - 1))]
                )
        parameters |= {name: np.tile(v[rows], (n, 1)) for name, v in equation.rows.extras.items()}
        steps = sd * rng.standard_normal(sd.shape)
        paths = draws["beta_t"] + steps.cumsum(axis=1)
        if (j := design.trend) is not None:  # its regressor multiplies the mean slope
            summed = draws["trend_t"] - paths[:, :1, j] + paths[..., j].cumsum(axis=1)
            paths[..., j] = summed / np.arange(origin + 1, origin + horizon + 1)
            for each in (sd, steps):
                each[..., j] /= origin + horizon
        feedback = self._feedback_at(origin, origin + horizon - 1)
        start = design.first + origin
        known = known_at(design, seen)[: start + horizon]
        past = known[max(start - design.formula.depth, 0) : start]
        drawn = feedback.sources(known, [start + horizon - 1])
        if not np.isfinite(feedback.base[: start + horizon][drawn]).all():
            raise ValueError("its forecast needs lags or regressors that are missing")
        offset = equation.rows.offset[rows]
        y, _ = roll_single(
            self.structure, feedback, start, paths, offset, parameters, known, rng, drawn
        )

        def log_density() -> Floats:
            X = feedback.at(start + horizon - 1, np.hstack([np.tile(past, (n, 1)), y[:, :-1]]))
            mean = (X * (paths[:, -1] - steps[:, -1])).sum(axis=1) + offset[-1]
            variance = ((X * sd[:, -1]) ** 2).sum(axis=1)
            last = {name: values[:, -1] for name, values in parameters.items()}
            return likelihood.score(
                design.frame[RESPONSE].iloc[start + horizon - 1], mean, variance, last
            )

        return y[:, -1:], log_density, np.empty((n, 0))

    def _system(
        self, draws: Draws, origin: int, horizon: int, rng: np.random.Generator
    ) -> _Simulated:
        """The density has every date's shocks integrated out."""
        structure = self.structure
        design = structure.several
        n = len(draws["beta_t"])
        states = _from_the_first_date(self.structure, draws, horizon, rng)
        values = design.frame[design.series].to_numpy()
        exog = design.frame[design.exog].to_numpy()[design.lags + origin :][:horizon]
        path = GaussianPath(structure, states, values[origin : origin + design.lags], exog)
        q = len(design.series)
        weights = path.weights(np.full(q, horizon - 1), np.arange(q))
        mean = path.outcomes(np.zeros(path.shape))[:, -1]
        gap = design.y[origin + horizon - 1] - mean
        y = mean + np.einsum("nik,nk->ni", weights, rng.standard_normal((n, weights.shape[2])))
        return y, lambda: joint_log_density(weights, gap), log_normal(gap, (weights**2).sum(axis=2))


def _from_the_first_date(
    structure: Structure, draws: Draws, horizon: int, rng: np.random.Generator
) -> Mapping[str, np.ndarray]:
    """A system's states at the draws' own date, and then at later ones."""
    states = future_system(structure, draws, horizon, rng)
    variances = [noise.drawn(draws) for noise in structure.noises]
    first = stack_rows(variances, len(draws["beta_t"]), 1)
    states["variance"] = np.concatenate([first, states["variance"][..., :-1]], axis=2)
    for name in states.keys() & {"beta_t", "loading_t"}:
        states[name] = np.concatenate([draws[name], states[name][:, :, :-1]], axis=2)
    return states
