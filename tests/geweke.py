"""Geweke's (2004) joint-distribution test.

Each of many short chains starts at an exact draw from the prior, made by PyMC from the model's
graph, and alternates a fresh y with a sweep. If the steps are right the joint distribution never
changes. The chains are independent, so the error of each test function's drift is known exactly.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
from pymc.step_methods.compound import flatten_steps
from scipy.special import expit, ndtr

from tvpzoo.data.survival import SurvivalDesign
from tvpzoo.kernels.outliers import THRESHOLD
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.state.gaps import FREE_KEY, UNKNOWN
from tvpzoo.state.rows import Rows

_CHECKPOINTS = (80, 140, 220, 330, 480, 700, 1000)
_PLAIN = 6.0


def prior_sampler(model, seed):
    """Any unknown values are left out, since they are drawn with the data."""
    values, free = [], [rv for rv in model.free_RVs if rv.name != UNKNOWN]
    for rv in free:
        transform = model.rvs_to_transforms[rv]
        values.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
    draw = pm.compile([], values, random_seed=seed, mode="FAST_COMPILE")
    keys = [model.rvs_to_values[rv].name for rv in free]
    return lambda: dict(zip(keys, map(np.array, draw()), strict=True))


def variables(parts, point, model):
    out = {}
    for part in parts:
        for (_, name, row, columns), value in part.values(point).items():
            if row is None:
                out[name] = np.asarray(value)
                continue
            shape = [len(model.coords[dim]) for dim in model.named_vars_to_dims[name]]
            whole = out.setdefault(name, np.zeros(shape))
            if columns is None:
                whole[row] = value
            else:
                whole[row][..., list(columns)] = value
    return out


def noise_sd(v):
    usual = np.exp(v["h"] / 2) if "h" in v else np.sqrt(v.get("sigma2", 1.0))[..., None]
    return usual * v.get("outlier_scale", 1.0)


def draw_outcome(family, eta, v, rows, rng):
    match type(family).__name__:
        case "Gaussian":
            return eta + noise_sd(v) * rng.normal(size=len(eta))
        case "StudentT":
            return eta + noise_sd(v) * rng.standard_t(v["nu"], len(eta))
        case "Probit":
            return rng.binomial(1, ndtr(eta))
        case "Logit":
            return rng.binomial(np.asarray(rows.extras.get("trials", 1), dtype=int), expit(eta))
        case "GroupedEvents":
            return rng.exponential(np.exp(-eta)) < 1.0
        case "Poisson":
            return rng.poisson(np.exp(eta))
        case "NegativeBinomial":
            return rng.negative_binomial(v["alpha"], v["alpha"] / (v["alpha"] + np.exp(eta)))
        case "GammaFamily":
            return rng.gamma(v["shape"], np.exp(eta) / v["shape"])


def new_single_data(structure, v, rng):
    """New rows for each equation, and a function that gives the errors under other values."""
    rows = structure.equations[0].rows

    def eta(v):
        terms = v["beta_t"] * rows.X
        if (j := structure.design.trend) is not None:
            terms[:, j] = v["beta_t"][:, j].cumsum()
        return terms.sum(axis=1) + rows.offset

    y = draw_outcome(structure.family, eta(v), v, rows, rng).astype(float)
    new = Rows.of(np.where(rows.observed > 0, y, np.nan), rows.X, rows.offset, rows.extras)
    target = y if structure.family._has_variance else np.log(y + 0.5)
    return [new], lambda v: ((target - eta(v)) / noise_sd(v))[rows.observed > 0]


def new_panel_data(structure, v, rng):
    rows = structure.equations[0].rows

    def by_row(v):
        paths = v["beta_t"][rows.date]
        terms = paths * rows.X
        if (j := structure.design.trend) is not None:
            terms[:, j] = v["beta_t"][:, j].cumsum()[rows.date]
        effects = v["group_effect"][rows.group] if "group_effect" in v else 0.0
        by_date = {name: v[name][rows.date] for name in ("h", "outlier_scale") if name in v}
        return terms.sum(axis=1) + effects, v | by_date

    eta, spread = by_row(v)
    if isinstance(structure.design, SurvivalDesign) and not structure.design.grouped:
        new = new_durations(structure.design, rows, eta, rng)
    else:
        y = draw_outcome(structure.family, eta + rows.offset, spread, rows, rng)
        new = replace(rows, y=y.astype(float))
    target = new.y if structure.family._has_variance else np.log(new.y + 0.5) - new.offset
    return [new], lambda v: (target - by_row(v)[0]) / noise_sd(by_row(v)[1])


def new_durations(design, rows, log_hazard, rng):
    """The design must have every subject at risk in every interval. All are censored at its end."""
    shape = (rows.T, len(design.groups))
    width = np.diff(design.edges)[:, None]
    wait = rng.exponential(np.exp(-log_hazard)).reshape(shape)
    at_risk = np.cumsum(wait < width, axis=0) - (wait < width) == 0
    offset = np.log(np.minimum(wait, width)).ravel()
    y = 1.0 * (at_risk & (wait < width)).ravel()
    return replace(rows, y=y, observed=1.0 * at_risk.ravel(), offset=offset)


def new_term_data(model, draw, v, rng):
    """The model's outcome is the pm.Data "data", and `draw` gives it from the variables."""
    y, errors = draw(v, rng)
    model["data"].set_value(y)
    return y, errors


def new_system_data(first_lags, exog, structure, v, rng):
    design = structure.design
    T, q, k = len(exog), first_lags.shape[1], len(design.names)
    y = np.vstack([first_lags, np.zeros((T, q))])
    if structure.gaps is not None:
        centre, root = structure.gaps.vague_prior
        y[root > 0] = rng.normal(centre[root > 0], 1.0 / root[root > 0])
    shocks = rng.standard_t(v["nu"][:, None], (q, T)) if "nu" in v else rng.normal(size=(q, T))
    shocks, X = noise_sd(v) * shocks, np.zeros((T, k + q - 1))

    def paths(v):
        beta = v["beta_t"].copy()
        if (j := design.trend) is not None:
            beta[..., j] = beta[..., j].cumsum(axis=1) / np.arange(1, T + 1)
        return beta

    beta = paths(v)

    def common(v):
        return v["factor_loading"] @ v["factor_t"].T if "factor_t" in v else np.zeros((q, T))

    for t in range(T):
        X[t, :k] = [1.0] * design.intercept + [*y[t : t + design.lags][::-1].ravel(), *exog[t]]
        for i in range(q):
            value = beta[i, t] @ X[t, : v["beta_t"].shape[-1]] + shocks[i, t]
            value += common(v)[i, t]
            if "loading_t" in v:
                value += v["loading_t"][i, t] @ shocks[:, t]
            y[t + design.lags, i] = value
            X[t, k + i : k + i + 1] = value
    table, y, simulated = y, y[design.lags :], X

    def errors(v):
        y, X = table[design.lags :], simulated
        if structure.gaps is not None:
            drawn = with_unknown_values(structure.gaps, table, v)
            y = drawn[design.lags :]
            lags = [drawn[t : t + design.lags][::-1].ravel() for t in range(T)]
            X = np.column_stack([X[:, : int(design.intercept)], lags, exog, y[:, :-1]])
        e = y.T - (paths(v) * X[:, : v["beta_t"].shape[-1]]).sum(axis=-1) - common(v)
        for i in range(q if "loading_t" in v else 0):
            e[i] -= (v["loading_t"][i, :, :i] * e[:i].T).sum(axis=1)
        return (e / noise_sd(v))[np.array([row.rows.observed > 0 for row in structure.own_rows])]

    columns = [(slot, X[:, slot.columns + k * slot.loading]) for slot in structure.slots]
    seen = [
        np.where(e.rows.observed > 0, y[:, e_slot.row], np.nan)
        for e, e_slot in zip(structure.equations, structure.slots, strict=True)
    ]
    pairs = zip(seen, columns, strict=True)
    rows = [Rows.of(own, x, x @ slot.mean) for own, (slot, x) in pairs]
    return with_the_same_gaps(structure, rows, table, v), errors


def with_unknown_values(gaps, table, v):
    drawn = table.copy()
    drawn[gaps.unknown] = v[UNKNOWN]
    return drawn


def with_the_same_gaps(structure, rows, table, v):
    """Complete rows, tied to a table that hides and sums what the model's does. `v` gets the truth."""
    if (gaps := structure.gaps) is None:
        return rows
    data = table.copy()
    for j, weights in gaps.weights.items():
        data[:, j] = np.convolve(table[:, j], weights[::-1])[: len(table)]
    gaps = replace(gaps, data=np.where(np.isnan(gaps.data), np.nan, data))
    vars(gaps)["vague_prior"] = structure.gaps.vague_prior
    v[UNKNOWN] = table[gaps.unknown]
    pairs = zip(structure.equations, rows, strict=True)
    return [replace(e.rows, y=new.y, X=new.X, offset=new.offset, gaps=gaps) for e, new in pairs]


def new_lagged_data(structure, v, rng):
    """For a regression on an intercept and lags 1 and 2 of its outcome, some of which are missing."""
    table = structure.gaps.data.copy()
    T = len(table) - 2
    shocks = draw_outcome(structure.family, np.zeros(T), v, None, rng)
    for t in range(T):
        table[t + 2] = v["beta_t"][t] @ [1.0, table[t + 1, 0], table[t, 0]] + shocks[t]

    def regressors(table):
        return np.column_stack([np.ones(T), table[1:-1], table[:-2]])

    def errors(v):
        drawn = with_unknown_values(structure.gaps, table, v)
        return (drawn[2:, 0] - (v["beta_t"] * regressors(drawn)).sum(axis=1)) / noise_sd(v)

    return with_the_same_gaps(
        structure, [Rows.of(table[2:, 0], regressors(table))], table, v
    ), errors


def summary(point, v, errors, size_of_y):
    pieces = {"size of y": np.array([size_of_y])}
    pieces |= {key: np.ravel(value)[[0, -1]] for key, value in point.items()}
    pieces |= {name: v[name].ravel() for name in ("beta", "theta")}
    pieces["theta"] = np.log(pieces["theta"] + 1e-300)
    pieces["last state"] = v["beta_t"][..., -1, :].ravel()
    pieces["errors"] = np.array([errors[0], errors[-1], np.log(errors @ errors)])
    if UNKNOWN in v:
        pieces["unknown values"] = v[UNKNOWN]
        pieces["every error"] = errors
    if "factor_t" in v:
        f, loadings = point["factor_t"], point["factor_loading"]
        pieces["factors"] = np.r_[(f.T @ f).ravel(), (loadings.T @ loadings).ravel(), f.sum(axis=0)]
    for key in point:
        if key.endswith(("z_step", "_raw")):
            pieces[f"size of {key}"] = np.log([np.sum(point[key] ** 2)])
        if key.endswith("outlier_latent"):
            marks = 1.0 * (point[key] > THRESHOLD)
            sizes = marks @ (point[key] - THRESHOLD)
            pieces[f"spells of {key}"] = np.array([marks.sum(), marks[1:] @ marks[:-1], sizes])
        if key.endswith(("h", "log_psi", "log_lambda")):
            pieces[f"roughness of {key}"] = np.log([np.sum(np.diff(point[key], axis=0) ** 2)])
    return pieces


def geweke(model, only=None, chains=800, length=6, seed=0, configure=None, draw=None):
    """The largest |z|, and its test function. `only` keeps the steps with that name."""
    rng, parts, terms = (
        np.random.default_rng(seed),
        build_parts(model),
        structure_of(model).term_names,
    )
    scope = f"{terms[-1]}::" if terms else ""
    kind = new_panel_data if "row" in model.coords else new_single_data
    gaps = getattr(structure_of(model), "gaps", None)
    kind = kind if gaps is None else new_lagged_data
    if "series" in model.coords:
        design = structure_of(model).design
        series, exog = (design.frame[names].to_numpy() for names in (design.series, design.exog))
        kind = partial(new_system_data, series[: design.lags], exog[design.lags :])

    def new_data(point, v):
        """Hands it to the parts, and any unknown values to the point. Returns its size and its errors."""
        if terms:
            y, errors = new_term_data(model, draw, v, rng)
            return np.log(y @ y + 1e-9), errors
        rows, errors = kind(structure_of(model), v, rng)
        size = np.log(sum(each.y @ each.y for each in rows) + 1e-9)
        for part in parts:
            part.use([rows.pop(0) for _ in part.equations])
        if gaps is not None:
            point[FREE_KEY] = v[UNKNOWN][gaps.free]
        return size, errors

    def record(point, v):
        own = {name.removeprefix(scope): value for name, value in v.items()}
        table.append(summary(point, own, errors(v), size_of_y))

    draw_prior = prior_sampler(model, seed)
    for part in parts:
        tuning = 400 if terms else 150
        part.sweep(part.start(rng, 0, tuning), tuning)
        part.step.stop_tuning()
        for step in flatten_steps(part.step):
            if hasattr(step, "share"):  # a step that skips sweeps would be tested less
                step.share = 1.0
            if terms and hasattr(step, "view"):  # tuned on one y, it would suit few of the others
                step.view.log_excess = 0.0
        for step in part.step.methods:
            if hasattr(step, "every"):
                step.every = 1
        if only:
            part.step.methods = [step for step in flatten_steps(part.step) if step.name == only]
            assert part.step.methods
        if configure:
            configure(*part.step.methods)
    table, moved = [], 0
    for done in range(chains):
        # A fault that is plain after fewer chains needs no more. A pass always runs them all.
        if done in _CHECKPOINTS and (worst := largest_drift(table, length))[0] > _PLAIN:
            return worst
        point = start = draw_prior() | ({} if gaps is None else {FREE_KEY: 0.0 * gaps.free})
        v = variables(parts, point, model)
        for turn in range(length):
            size_of_y, errors = new_data(point, v)
            if turn == 0:
                record(point, v)
            point = {key: value.copy() for key, value in point.items()}  # so that nothing is cached
            for part in parts:
                point = part.sweep(point, 1)[0]
            v = variables(parts, point, model)
            record(point, v)
        moved += any(not np.array_equal(point[key], start[key]) for key in point)
    assert moved > chains / 2
    return largest_drift(table, length)


def largest_drift(table, length):
    chains = len(table) // (length + 1)
    names = [f"{name}[{i}]" for name, value in table[0].items() for i in range(len(value))]
    values = np.array([np.concatenate(list(row.values())) for row in table])
    values = values.reshape(chains, length + 1, -1)
    assert np.isfinite(values).all()
    low, middle, high = np.quantile(values[:, 0], [0.2, 0.5, 0.8], axis=0)
    bounded = np.tanh((values - middle) / np.where(high - low > 1e-9, high - low, 1.0))
    # A move that ignores the data keeps each marginal, and shows only in the products with y.
    tests = np.concatenate([bounded, bounded**2, bounded * bounded[..., :1]], axis=-1)
    drift = tests[:, 1:].mean(axis=1) - tests[:, 0]
    z = np.abs(drift.mean(axis=0)) / (drift.std(axis=0) / np.sqrt(chains) + 1e-9)
    labels = [form.format(name) for form in ("{}", "square of {}", "y times {}") for name in names]
    return z.max(), labels[z.argmax()]
