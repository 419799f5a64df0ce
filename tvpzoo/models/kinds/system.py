"""Several series, in one form: y_t = B_t x_t + A_t eta_t, where the shocks eta_t are independent.

Each shock has the squared scale D_t. The reduced form draws B_t and the unit lower triangular A_t
themselves. The structural form regresses each series on the earlier ones, which implies them. With
factors, eta_t has the series' own shocks and then the factors, and A_t is [I, loadings].
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import ModelFailure, listing, pick, warn
from tvpzoo._types import Names
from tvpzoo.data import origins
from tvpzoo.data.frequencies import running_sums
from tvpzoo.data.series import SeriesDesign
from tvpzoo.families.gaussian import GaussianOutcome
from tvpzoo.families.outcome import log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Dated, Labelled, Outlook
from tvpzoo.models.display import Overview
from tvpzoo.models.structure import Information
from tvpzoo.models.unknown_values import PUBLISHED
from tvpzoo.prediction.simulator import Course
from tvpzoo.prediction.states import Span, States
from tvpzoo.prediction.var_course import VarCourse
from tvpzoo.state.block import Block
from tvpzoo.state.coupling import Coupling, RowEquation
from tvpzoo.state.equation import Equation
from tvpzoo.state.factors import FACTORS, LOADINGS, FactorBlock, FactorRow
from tvpzoo.state.gaps import UNKNOWN
from tvpzoo.state.point import Draws
from tvpzoo.state.protocols import Noise
from tvpzoo.state.rough_fill import rough_values

_NEED_LAGS = ("irf", "fevd", "explosive")


@dataclass(frozen=True, kw_only=True)
class System(Dated):
    """The structure of the structural form, whose rows are independent. The other forms extend it.

    Its states have D_t under "variance", as (draw, shock, date). `identification` is the scheme of
    structural analysis where the user names none.
    """

    refusals: ClassVar[Mapping[str, str]] = {
        "survival_curves": "survival_curves needs a model from tz.models.survival."
    }
    identification: ClassVar[str] = "cholesky"

    design: SeriesDesign

    def refusal(self, operation: str) -> str | None:
        """A triangular model without lags has nothing to add to its covariance."""
        if operation in _NEED_LAGS and not self.design.lags and self.identification == "cholesky":
            return f"{operation} needs a model with lags, and this one has none. See tz.covariance."
        if operation == "impact" and self.design.aggregated:
            return (
                "impact compares each date's outcomes, which an aggregated series lacks. Fit the earlier "
                "dates, and compare the aggregate of tz.forecast with the published values."
            )
        if operation == "log_likelihood" and self.gaps is not None:
            if self.gaps.weights:
                return (
                    "log_likelihood is by date, and a value of an aggregated series belongs to several. "
                    "Compare such models with tz.lpds."
                )
            if not self.likelihoods[0].is_gaussian:
                return (
                    "log_likelihood integrates a date's unknown values out, which has no closed form "
                    "under Student-t shocks. Compare such models with tz.loo or tz.lpds."
                )
        return super().refusal(operation)

    def _heading(self) -> Overview:
        design = self.design
        right = ["1"] * design.intercept
        right += [f"{design.lags} lag{'s' * (design.lags > 1)} of each"] * (design.lags > 0)
        right += dict.fromkeys(design.terms[len(design.names) - len(design.exog) :])
        kind = f"VAR({design.lags})" if design.lags else "covariance"
        formula = f"{listing(design.series, 12)} ~ {' + '.join(right) or '0'}"
        title = f"Time-varying {kind} of {len(design.series)} series, {self._form}"
        ways = [f"{k} is the {v.how} of {v.length} dates" for k, v in design.aggregated.items()]
        return Overview(
            title, {"formula": formula} | ({"aggregated": listing(ways)} if ways else {})
        )

    @property
    def _form(self) -> str:
        return "in the structural form"

    @property
    def likelihoods(self) -> list[GaussianOutcome]:
        """The distribution of each series' own shock."""
        return [e.likelihood for e in self.own_rows if isinstance(e.likelihood, GaussianOutcome)]

    @property
    def noises(self) -> list[Noise]:
        """The squared scale of each shock: the series' own, and then any factors'."""
        common = self.blocks(self.equations)[0].noises
        return [*(likelihood.noise for likelihood in self.likelihoods), *common]

    def reduced_form(self, states: States, at: int) -> tuple[Floats, Floats]:
        """Return B (draw, series, regressor) and A (draw, series, shock) at one position in time."""
        beta = states["beta_t"][:, :, at]
        k = len(self.design.names)
        A = np.tile(np.eye(beta.shape[1]), (len(beta), 1, 1))
        for i in range(1, beta.shape[1]):  # forward substitution keeps the zeros exact
            A[:, i] += np.einsum("nk,nkj->nj", beta[:, i, k : k + i], A[:, :i])
        return A @ beta[..., :k], A

    def error_root(self, states: States, at: int) -> tuple[Floats, Floats]:
        """Return B, and the lower Cholesky factor of A D A', as (draw, series, series)."""
        B, A = self.reduced_form(states, at)
        root = A * np.sqrt(states["variance"][:, None, :, at])
        if root.shape[2] > root.shape[1]:
            root = np.linalg.cholesky(root @ root.transpose(0, 2, 1))
        return B, root

    def _parameters(
        self, draws: Draws, span: Span, n: int, rng: np.random.Generator | None
    ) -> States:
        """Return D. Without a generator it is that of ordinary dates.

        With one, it has the outliers and is divided by drawn weights, which makes every shock Gaussian.
        """
        variances = []
        for noise in self.noises:
            future = noise.future(draws, rng, span.ahead) if rng and span.ahead else None
            variances.append(span.join(n, noise.drawn(draws), future))
        variance = np.stack(variances, axis=1)
        for i, likelihood in enumerate(self.likelihoods if rng else ()):
            assert rng is not None
            variance[:, i] /= likelihood.prior_weights(
                rng, likelihood.drawn(draws), variance[:, i].shape
            )
            if outliers := likelihood.outliers:
                future = outliers.future(draws, rng, span.ahead) if span.ahead else None
                variance[:, i] *= span.join(n, outliers.drawn(draws), future)
        return {"variance": variance}

    def states_given_data(self, draws: Draws, span: Span, rng: np.random.Generator) -> States:
        """Return the states from the first date on, with any Student-t weights drawn given the shocks."""
        states = self.states(draws, span, rng)
        if not self.likelihoods[0].is_gaussian:
            shocks = self.own_shocks(draws, states)
            for i, likelihood in enumerate(self.likelihoods):
                drawn = likelihood.drawn(draws)
                weights = likelihood.posterior_weights(rng, shocks[..., i], drawn)
                states["variance"][:, i, : span.back] = drawn["sigma2"] / weights
        return states

    def variance_ratios(self, draws: Draws, n: int) -> Floats:
        """Return each shock's variance over its squared scale, as (draw, shock)."""
        ratios = np.ones((n, len(self.noises)))
        for i, likelihood in enumerate(self.likelihoods):
            ratios[:, i] = np.ravel(likelihood.variance_ratio(likelihood.drawn(draws)))
        return ratios

    def _labels(self, names: Sequence[str]) -> pd.Index:
        series = self.design.series
        names = [
            *names,
            *series,
        ]  # in the structural form, the earlier series follow the regressors
        pairs = [
            (series[slot.row or 0], f"shock({series[j]})" if slot.loading else names[j])
            for slot in self.slots
            for j in slot.columns
        ]
        return pd.MultiIndex.from_tuples(pairs, names=["series", "coef"])

    def coefficients(self, model: pm.Model) -> pd.Index:
        """Return (series, coefficient) for each. A loading is named ``shock(<series>)``."""
        return self._labels(self.design.names)

    def labels(self, model: pm.Model) -> pd.Index:
        """Return the same, with one label for all of a row's season."""
        return self._labels(self.design.components).unique()

    def data(self, model: pm.Model) -> dict[str, xr.Dataset]:
        """Return y by series and date, and X. With gaps, y lists the published values in one vector."""
        design = self.design
        coords = self.coordinates(model)
        dims = tuple(model.named_vars_to_dims["y"])
        y = design.y[~self.excluded].T
        labels: dict[str, Any] = {dim: coords[dim] for dim in dims}
        if self.gaps is not None:
            rows, series = self.gaps.outcome_places
            y = self.gaps.data[rows, series]
            labels["time"] = PUBLISHED, design.frame.index[rows]
            labels["series"] = PUBLISHED, np.take(design.series, series)
        by_date = {dim: coords[dim] for dim in ("time", "coef")}
        return {
            "observed_data": xr.Dataset({"y": (dims, y.astype(model["y"].dtype))}, labels),
            "constant_data": xr.Dataset({"X": (("time", "coef"), self.X.copy())}, by_date),
        }

    def information(self, model: pm.Model, draws: Draws, index: int) -> Information:
        """Return X and the precision of the row's own shock. A loading's regressors are shocks' scales."""
        equation = self.equations[index]
        slot = self.slots[index]
        X = equation.rows.X
        if slot.loading:
            scales = [np.sqrt(np.median(self.noises[j].drawn(draws), axis=0)) for j in slot.columns]
            X = np.column_stack([np.broadcast_to(each, len(X)) for each in scales])
        likelihood = equation.likelihood
        typical = {
            name: np.median(value, axis=0) for name, value in likelihood.drawn(draws).items()
        }
        w = likelihood.information(np.random.default_rng(0), np.zeros(len(X)), typical)
        # A sum tells about as much as one of its dates would.
        aggregation = self.design.aggregated.get(self.design.series[slot.row or 0])
        rows = equation.rows
        return Information(
            X, w * (rows.observed / aggregation.length if aggregation else rows.known)
        )

    def outcomes(self) -> pd.DataFrame:
        """Return y by date and series."""
        return pd.DataFrame(self.design.y, self.design.time, self.design.series)

    def values(self, states: Draws, rows: slice = slice(None)) -> Floats:
        """Return some rows of the series as (draw, row, series). Complete data have one draw for all."""
        if self.gaps is None:
            return self.design.values[None, rows]
        return self.gaps.completed(states[UNKNOWN], rows)

    def latest_values(self, draws: Draws, rows: int) -> Floats:
        """Return the last rows of the `values`."""
        return self.values(draws, slice(max(len(self.design.frame) - rows, 0), None))

    def regressions(self, states: States) -> Iterator[tuple[Floats, Floats]]:
        """Yield x_t, (draw, regressor), and y_t, (draw, series), at each date. They are the `values`."""
        design = self.design
        values = self.values(states)
        for t, exog in enumerate(design.frame[design.exog].to_numpy(dtype=float)[design.lags :]):
            yield (
                design.regressors(values[:, t : t + design.lags], exog),
                values[:, t + design.lags],
            )

    def errors(self, states: States) -> Floats:
        """Return y_t - B_t x_t as (draw, date, series), from states that start at the first date."""
        out = np.empty((len(states["beta_t"]), *self.design.y.shape))
        for t, (x, y) in enumerate(self.regressions(states)):
            out[:, t] = y - (self.reduced_form(states, t)[0] @ x[..., None])[..., 0]
        return out

    @property
    def pools_shocks(self) -> bool:
        """Whether the rows form one block, as they do in the reduced form and with factors."""
        return len(self._blocks_if_complete(self.equations)) == 1

    def pooled_error_variances(self, draws: Draws) -> Floats:
        """Return the diagonal of A_t D_t A_t', with the outliers."""
        states = self.states(draws, self.throughout)
        shocks = self._with_outliers(draws, states)["variance"]
        by_date = [
            np.einsum("nik,nk->ni", self.reduced_form(states, t)[1] ** 2, shocks[:, :, t])
            for t in range(shocks.shape[2])
        ]
        return np.stack(by_date, axis=-1)

    def _with_outliers(self, draws: Draws, states: States) -> States:
        """Put each date's outliers into the variances of states that span the model's dates."""
        for i, likelihood in enumerate(self.likelihoods):
            states["variance"][:, i] = likelihood.drawn(draws)["sigma2"]
        return states

    def own_shocks(self, draws: Draws, states: States) -> Floats:
        """Return each series' own shock as (draw, date, series), from states that start at the first date."""
        shocks = self.errors(states)
        for t in range(shocks.shape[1]):
            A = self.reduced_form(states, t)[1]
            shocks[:, t] = np.linalg.solve(A, shocks[:, t, :, None])[..., 0]
        return shocks

    def log_likelihood(self, model: pm.Model, draws: Draws) -> Labelled:
        """Return the joint density of each date, which is that of its shocks, since |A_t| = 1."""
        states = self.states(draws, self.throughout)
        if self.gaps is not None:
            return self._gaussian_log_likelihood(draws, states)
        shocks = self.own_shocks(draws, states)
        total = np.zeros(shocks.shape[:2])
        for i, likelihood in enumerate(self.likelihoods):
            total += likelihood.log_density(0.0, shocks[..., i], likelihood.drawn(draws))
        return self._at_observed_dates(total)

    def _gaussian_log_likelihood(self, draws: Draws, states: States) -> Labelled:
        """Return the density of each date's known values, with its others and any factors integrated out."""
        states = self._with_outliers(draws, states)
        errors = self.errors(states)
        out = np.empty(errors.shape[:2])
        for t, known in enumerate(~np.isnan(self.design.y)):
            root = self.error_root(states, t)[1][:, known]
            if not known.all():
                root = np.linalg.cholesky(root @ root.swapaxes(1, 2))
            white = np.linalg.solve(root, errors[:, t, known, None])[..., 0]
            out[:, t] = (log_normal(white, 1.0) - np.log(np.einsum("nii->ni", root))).sum(axis=1)
        return self._at_observed_dates(out)

    def _at_observed_dates(self, values: Floats) -> Labelled:
        seen = ~self.excluded & ~np.isnan(self.design.y).all(axis=1)
        dim = "time" if seen.all() else "observed_time"
        return Labelled(values[:, seen], {dim: self.design.time[seen]})

    def replicate(self, draws: Draws, rng: np.random.Generator) -> Labelled:
        """Return new outcomes at each date, given the data before it, as running sums if aggregated."""
        design = self.design
        states = self.states(draws, self.throughout, rng)
        y = np.empty((len(states["beta_t"]), *design.y.shape))
        for t, (x, _) in enumerate(self.regressions(states)):
            B, A = self.reduced_form(states, t)
            shocks = rng.normal(0.0, np.sqrt(states["variance"][:, :, t]))
            y[:, t] = (B @ x[..., None])[..., 0] + np.einsum("nik,nk->ni", A, shocks)
        for j, weights in design.weights.items():
            y[..., j] = running_sums(y[..., j], weights)
        return Labelled(y, {"time": design.time, "series": design.series})

    def imputed(self, draws: Draws, n: int, rng: np.random.Generator) -> Labelled:
        """Return every row of the series, with the first lags."""
        values = self.values(draws)
        coords = {"time": self.design.frame.index, "series": self.design.series}
        return Labelled(np.repeat(values, n // len(values), axis=0), coords)

    def components(self, draws: Draws, terms: Names | None, group: Hashable) -> Labelled:
        """Return what each coefficient, or each season, adds to each series' predictor."""
        if group is not None:
            raise ValueError(f"group={group!r} cannot be used, since this model is not a panel.")
        design = self.design
        labels = np.array([*design.components, *design.series][: self.X.shape[1]])
        chosen = pick("terms", terms, list(dict.fromkeys(labels.tolist())))
        states = self.states(draws, self.throughout)
        X = np.stack([np.hstack(each) for each in self.regressions(states)], axis=1)
        X = X[:, None, :, : len(labels)]
        sums = [(states["beta_t"][..., labels == k] * X[..., labels == k]).sum(-1) for k in chosen]
        coords = {"time": design.time, "series": design.series, "term": chosen}
        return Labelled(np.stack(sums, axis=-1).swapaxes(1, 2), coords)

    def _course(self, origin: int, exog: Floats, scored: Sequence[int] = ()) -> VarCourse:
        design = self.design
        end = origin + design.lags
        depth = max([design.lags, *map(len, design.weights.values())])
        past = partial(self.values, rows=slice(max(end - depth, 0), end))
        return VarCourse(design, self.reduced_form, design.values[origin:end], past, exog, scored)

    def as_published(self, course: Course, states: States, y: Floats) -> Floats:
        """Return the scored series at a course's last date, with the sum for one that is aggregated."""
        assert isinstance(course, VarCourse)
        return course.as_published(states, y)

    @property
    def feeds_back(self) -> bool:
        """Whether the model has lags."""
        return self.design.lags > 0

    def look_ahead(self, horizon: int, new_data: Any, has_all_dates: bool) -> Outlook:
        """Return the one course of all the series after the data."""
        exog, future = self.design.exog_ahead(horizon, new_data)
        course = self._course(len(self.design.time), exog)
        self._warn_of_a_vague_start()
        return Outlook([course], future, future.asked, {"series": self.design.series})

    def _warn_of_a_vague_start(self) -> None:
        """Warn if a forecast builds on an unknown value at an excluded date, which has only its prior."""
        design = self.design
        for j, name in enumerate(design.series if self.gaps else ()):
            reach = max(design.lags, len(design.weights.get(j, [1.0])) - 1)
            is_vague = self.excluded & np.isnan(design.values[design.lags :, j])
            for row in np.flatnonzero(is_vague[::-1][:reach])[:1]:
                warn(
                    f"The forecast builds on {name!r} at {design.label(-1 - row)}, which is not known and "
                    "is excluded, so that the model says nothing of it and the bands may be far too wide. "
                    "Take that date out of exclude, or end the data before it."
                )
                return

    def courses_from(
        self, origin: int, seen: int, row: int, series: Sequence[int]
    ) -> list[VarCourse]:
        """Return the one course, which draws every series and scores some."""
        design = self.design
        exog = design.frame[design.exog].to_numpy()[design.lags :]
        return [self._course(origin, exog[origin : row + 1], series)]

    def courses_throughout(self) -> list[VarCourse]:
        """Return the course from the data's first lags on."""
        return self.courses_from(0, 0, len(self.design.time) - 1, ())

    def table(self, y: Floats) -> pd.DataFrame:
        """Return the data with these outcomes after its first lags. It has the gaps that the data have."""
        design = self.design
        series = design.frame[design.series].copy()
        if self.gaps is None:
            series.iloc[design.lags :] = y
        else:
            values = self.gaps.completed(rough_values(self.gaps)[None])[0]
            values[design.lags :] = y
            series = series.mask(series.notna(), self.gaps.as_published(values))
        return series.join(design.exog_sources, how="right")

    def regressors_by_origin(self, rows: Sequence[int], own_row: bool) -> dict[int, np.ndarray]:
        """Return none, after making sure that no exogenous regressor is computed from later rows."""
        by_formula = self.design.by_formula
        if by_formula is not None and origins.regressors_by_origin(by_formula, rows[:1]):
            raise ModelFailure(
                "A transform in exog, such as scale(), is fitted to all the rows, so later ones would "
                "leak into the scores. Write it with fixed constants."
            )
        return {}

    @property
    def regressor_columns(self) -> list[str]:
        """The columns of the data that the exogenous regressors are, or are computed from."""
        return list(self.design.exog_sources)

    def unknown_columns(self, name: Hashable, horizon: int) -> list[str]:
        """Return the exogenous columns that are not lagged by the whole horizon."""
        by_formula = self.design.by_formula
        return (
            self.design.exog if by_formula is None else origins.unknown_columns(by_formula, horizon)
        )

    def warn_of_leaks(self, name: Hashable, rows: Sequence[int]) -> None:
        """Warn if the baseline of an exogenous category depends on the rows that are scored."""
        if self.design.by_formula is not None:
            origins.warn_of_a_leaking_baseline(name, self.design.by_formula, rows[0])

    def meaning_of_columns(self) -> dict[str, Any]:
        """Return the layout of X. The series' names count too, since stored draws are named after them."""
        design = self.design
        return {"series": design.series, "lags": design.lags, "intercept": design.intercept}


@dataclass(frozen=True, kw_only=True)
class ReducedSystem(System):
    """The structure of the reduced form, where a row's shock is a regressor of the later rows."""

    @property
    def _form(self) -> str:
        return "in the reduced form"

    def _blocks_if_complete(self, equations: Sequence[Equation]) -> list[Block]:
        """Return one block for all the rows and their loadings."""
        return [Coupling([each for each in equations if isinstance(each, RowEquation)])]

    def reduced_form(self, states: States, at: int) -> tuple[Floats, Floats]:
        """Return B and A as they were drawn."""
        beta = states["beta_t"][:, :, at]
        return beta, np.eye(beta.shape[1]) + states["loading_t"][:, :, at]


@dataclass(frozen=True, kw_only=True)
class FactorSystem(System):
    """The structure of a model with common factors, in which nothing depends on the series' order."""

    identification: ClassVar[str] = "generalized"

    def refusal(self, operation: str) -> str | None:
        """The factors can be integrated out of a date's density only beside Gaussian shocks."""
        if operation == "log_likelihood" and not self.likelihoods[0].is_gaussian:
            return (
                "log_likelihood integrates the factors out, which has no closed form beside Student-t "
                "shocks. Compare such models with tz.lpds."
            )
        return super().refusal(operation)

    @property
    def _form(self) -> str:
        factors = len(self.noises) - len(self.design.series)
        return f"with {factors} common factor{'s' * (factors > 1)}"

    def _blocks_if_complete(self, equations: Sequence[Equation]) -> list[Block]:
        """Return one block for all the rows and the factors."""
        return [FactorBlock([each for each in equations if isinstance(each, FactorRow)])]

    def reduced_form(self, states: States, at: int) -> tuple[Floats, Floats]:
        """Return B, and A = [I, loadings]."""
        beta = states["beta_t"][:, :, at]
        identity = np.tile(np.eye(beta.shape[1]), (len(beta), 1, 1))
        return beta, np.concatenate([identity, states[LOADINGS]], axis=2)

    def _parameters(
        self, draws: Draws, span: Span, n: int, rng: np.random.Generator | None
    ) -> States:
        return super()._parameters(draws, span, n, rng) | {LOADINGS: draws[LOADINGS]}

    def own_shocks(self, draws: Draws, states: States) -> Floats:
        """Return the errors less what the factors add."""
        return self.errors(states) - draws[FACTORS] @ draws[LOADINGS].swapaxes(1, 2)

    def log_likelihood(self, model: pm.Model, draws: Draws) -> Labelled:
        """Return the Gaussian density of each date, with the factors integrated out."""
        return self._gaussian_log_likelihood(draws, self.states(draws, self.throughout))
