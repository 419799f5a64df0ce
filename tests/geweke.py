"""Geweke's (2004) joint-distribution test.

Each of many short chains starts at an exact draw from the prior, made by PyMC from the model's
graph, and alternates a fresh y with a sweep. If the steps are right the joint distribution never
changes. The chains are independent, so the error of each test function's drift is known exactly.
"""

import numpy as np
import pymc as pm
from pymc.step_methods.compound import flatten_steps
from scipy.special import expit, ndtr

from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.steps.equation import Rows


def prior_sampler(model, seed):
    values = []
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        values.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
    draw = pm.compile([], values, random_seed=seed, mode="FAST_COMPILE")
    keys = [value.name for value in model.value_vars]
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
    return np.exp(v["h"] / 2) if "h" in v else np.sqrt(v.get("sigma2", 1.0))[..., None]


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
        return (v["beta_t"] * rows.X).sum(axis=1) + rows.offset

    y = draw_outcome(structure.family, eta(v), v, rows, rng).astype(float)
    new = Rows.of(np.where(rows.observed > 0, y, np.nan), rows.X, rows.offset, rows.extras)
    target = y if structure.family._has_variance else np.log(y + 0.5)
    return [new], lambda v: ((target - eta(v)) / noise_sd(v))[rows.observed > 0]


def new_system_data(structure, v, rng):
    design = structure.design
    (T, q), k = design.y.shape, len(design.names)
    y = np.vstack([design.frame[design.series].to_numpy()[: design.lags], np.zeros((T, q))])
    shocks, X = noise_sd(v) * rng.normal(size=(q, T)), np.zeros((T, k + q - 1))
    for t in range(T):
        X[t, :k] = [1.0] * design.intercept + list(y[t : t + design.lags][::-1].ravel())
        for i in range(q):
            value = v["beta_t"][i, t] @ X[t, : v["beta_t"].shape[-1]] + shocks[i, t]
            if structure.form == "reduced":
                value += v["loading_t"][i, t] @ shocks[:, t]
            y[t + design.lags, i] = value
            X[t, k + i : k + i + 1] = value
    y = y[design.lags :]

    def errors(v):
        e = y.T - (v["beta_t"] * X[:, : v["beta_t"].shape[-1]]).sum(axis=-1)
        for i in range(q if structure.form == "reduced" else 0):
            e[i] -= (v["loading_t"][i, :, :i] * e[:i].T).sum(axis=1)
        return (e / noise_sd(v)).ravel()

    columns = [(slot, X[:, slot.columns + k * slot.loading]) for slot in structure.slots]
    return [Rows.of(y[:, slot.row], x, x @ slot.mean) for slot, x in columns], errors


def summary(point, v, errors):
    pieces = {key: np.ravel(value)[[0, -1]] for key, value in point.items()}
    pieces |= {name: v[name].ravel() for name in ("beta", "theta")}
    pieces["theta"] = np.log(pieces["theta"] + 1e-300)
    pieces["last state"] = v["beta_t"][..., -1, :].ravel()
    pieces["errors"] = np.array([errors[0], errors[-1], np.log(errors @ errors)])
    for key in point:
        if key.endswith(("z_step", "_raw")):
            pieces[f"size of {key}"] = np.log([np.sum(point[key] ** 2)])
        if key.endswith(("h", "log_psi")):
            pieces[f"roughness of {key}"] = np.log([np.sum(np.diff(point[key], axis=0) ** 2)])
    return pieces


def geweke(model, only=None, chains=800, length=6, seed=0, configure=None):
    """The largest |z|, and its test function. `only` keeps the steps with that name."""
    rng, structure, parts = np.random.default_rng(seed), structure_of(model), build_parts(model)
    new_data = new_single_data if structure.form == "single" else new_system_data
    draw_prior = prior_sampler(model, seed)
    for part in parts:
        part.sweep(part.start(rng, 0, 150), 150)
        part.step.stop_tuning()
        for step in flatten_steps(part.step):
            if hasattr(step, "share"):  # a step that skips sweeps would be tested less
                step.share = 1.0
        if only:
            part.step.methods = [step for step in flatten_steps(part.step) if step.name == only]
            assert part.step.methods
        if configure:
            configure(*part.step.methods)
    table, moved = [], 0
    for _ in range(chains):
        point = start = draw_prior()
        v = variables(parts, point, model)
        for turn in range(length):
            rows, errors = new_data(structure, v, rng)
            if turn == 0:
                table.append(summary(point, v, errors(v)))
            for part in parts:
                part.use([rows.pop(0) for _ in part.equations])
                point = part.sweep(point, 1)[0]
            v = variables(parts, point, model)
            table.append(summary(point, v, errors(v)))
        moved += any(not np.array_equal(point[key], start[key]) for key in point)
    assert moved > chains / 2
    names = [f"{name}[{i}]" for name, value in table[0].items() for i in range(len(value))]
    values = np.array([np.concatenate(list(row.values())) for row in table])
    values = values.reshape(chains, length + 1, -1)
    assert np.isfinite(values).all()
    low, middle, high = np.quantile(values[:, 0], [0.2, 0.5, 0.8], axis=0)
    bounded = np.tanh((values - middle) / np.where(high - low > 1e-9, high - low, 1.0))
    tests = np.concatenate([bounded, bounded**2], axis=-1)
    drift = tests[:, 1:].mean(axis=1) - tests[:, 0]
    z = np.abs(drift.mean(axis=0)) / (drift.std(axis=0) / np.sqrt(chains) + 1e-9)
    return z.max(), (names + [f"square of {name}" for name in names])[z.argmax()]
