"""The effects of events and the responses to shocks, on simulated and on real data.

false-effects   how often tz.impact's 90% interval excludes zero where nothing happened
events          the seat-belt law and California's tobacco tax, with placebos
responses       the bias and the coverage of tz.local_projection on simulated data
oil             oil's effect on consumer prices, beside least squares
"""

import functools
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import command_line, hardware, header, row
from scipy.signal import lfilter

import tvpzoo as tz

SHORT = {"draws": 300, "tune": 100, "thin": 4, "chains": 1, "cores": 1, "progressbar": False}
BEFORE, AFTER, HORIZON = 100, 20, 12


def in_parallel(function: Callable[[int], Any], seeds: Iterable[int]) -> np.ndarray:
    """Return a function's results for some seeds."""
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        return np.array(list(pool.map(function, seeds)))


def without_an_event(kind: str, rng: np.random.Generator) -> pd.DataFrame:
    """Return an outcome y with a control x, and errors of some kind."""
    T = BEFORE + AFTER
    x = 10.0 + lfilter([1.0], [1.0, -0.8], rng.normal(size=T))
    noise = rng.normal(size=T)
    y = {
        "white noise": lambda: x + noise,
        "a drifting level": lambda: x + noise + 0.2 * rng.normal(size=T).cumsum(),
        "a drifting slope": lambda: x * (1.0 + 0.02 * rng.normal(size=T).cumsum()) + noise,
        "AR(1) of 0.5": lambda: x + lfilter([1.0], [1.0, -0.5], noise),
        "AR(1) of 0.8": lambda: x + lfilter([1.0], [1.0, -0.8], noise),
        "AR(1) of 0.95": lambda: x + lfilter([1.0], [1.0, -0.95], noise),
        "a lag of 0.7": lambda: lfilter([1.0], [1.0, -0.7], x - 10.0 + noise),
        "counts, drifting": lambda: rng.poisson(np.exp(0.2 * x + 0.03 * noise.cumsum())),
    }[kind]()
    return pd.DataFrame({"y": y, "x": x})


def _excludes_zero(kind: str, formula: str, static: bool, seed: int) -> list[float]:
    data = without_an_event(kind, np.random.default_rng(seed))
    family = "poisson" if kind.startswith("counts") else "gaussian"
    model = tz.models.regression(formula, data, family=family, static=["Intercept", "x"] * static)
    effect = tz.impact(model, BEFORE, random_seed=seed, compute_convergence_checks=False, **SHORT)
    low, high = effect["effect"].quantile([0.05, 0.95], ("chain", "draw")).values
    total = tz.summary(effect, prob=0.9).loc["cumulative"]
    return [total["effect_lower"] > 0 or total["effect_upper"] < 0, np.mean((low > 0) | (high < 0))]


def false_effects(samples: int) -> None:
    """Print the share of the samples, and of the dates, with a false effect."""
    header("the data have", "formula", "cumulative", "at one date")
    plain, persistent = "y ~ x", "y ~ x + ar(1)"
    cases = [(kind, plain) for kind in ("white noise", "a drifting level", "a drifting slope")]
    cases += [(f"AR(1) of {r}", each) for r in (0.5, 0.8, 0.95) for each in (plain, persistent)]
    cases += [("a lag of 0.7", "y ~ x + lag(y, 1)"), ("counts, drifting", plain)]
    held = [(f"AR(1) of {r}", persistent) for r in (0.5, 0.8)]
    for static, some in ((False, cases), (True, held)):
        for kind, formula in some:
            trial = functools.partial(_excludes_zero, kind, formula, static)
            rates = in_parallel(trial, range(samples)).mean(axis=0)
            row(kind, f"`{formula}`" + ", both static" * static, *(f"{each:.0%}" for each in rates))


def events(folder: Path) -> None:
    """Print the two relative effects, and their standing among the placebos."""
    belts, tobacco = (pd.read_csv(folder / f"{name}.csv") for name in ("seatbelts", "prop99"))
    header("formula", "effect in %", "95% interval", "placebos", "rank", "exclude zero at 95%")
    for formula, data, start, kind in (
        ("log(drivers) ~ season(12) + log(PetrolPrice)", belts, "1983-02", "dates"),
        ("California ~ .", tobacco, 1989, "controls"),
    ):
        model = tz.models.regression(formula, data)
        effect = tz.impact(model, start, placebos=kind, random_seed=1, progressbar=False)
        _, _, median, low, high = tz.summary(effect).loc["relative, in %"][:5]
        tails = effect["placebo_tail"].values
        row(
            f"`{formula}`", median, f"{low:.1f} to {high:.1f}", f"{len(tails)} {kind}",
            effect["standing"].item(), int((tails < 0.05).sum()),
        )  # fmt: skip


def with_a_shock(kind: str, rng: np.random.Generator, T: int = 300) -> tuple[pd.DataFrame, Any]:
    """Return y and its shock x, and the true response by date and horizon."""
    shocks, noise = rng.normal(size=(2, T + 100))
    noise *= 0.5 if "less noise" in kind else 1.0
    pulse = 1.0 * (np.arange(HORIZON + 1) == 0)
    size = np.r_[np.ones(100), np.linspace(1.0, 0.5 if "halving" in kind else 1.0, T)]
    own = [1.0, -0.5] if kind == "a persistent shock" else [1.0]
    effect = np.r_[1.0, np.zeros(7), 1.0 * (kind == "a second effect at 8")]
    x = lfilter([1.0], own, shocks)
    y = lfilter(effect, [1.0, -0.9], size * x) + lfilter([1.0], [1.0, -0.9], noise)
    response = lfilter(effect, [1.0, -0.9], lfilter([1.0], own, pulse))
    return pd.DataFrame({"y": y[100:], "x": x[100:]}), size[100:, None] * response


def least_squares(data: pd.DataFrame, outcome: str, shock: str, sums: bool = False) -> np.ndarray:
    """Return the plain local projection with 4 lags, and Eicker and White's standard errors."""
    lagged = [data[[shock, outcome]].shift(k) for k in range(1, 5)]
    X = pd.concat([data[shock], *lagged], axis=1).assign(one=1.0).to_numpy()
    found = []
    for h in range(HORIZON + 1):
        y = sum(data[outcome].shift(-k) for k in range(0 if sums else h, h + 1)).to_numpy()
        kept = np.isfinite(X).all(axis=1) & np.isfinite(y)
        weights = np.linalg.pinv(X[kept])
        beta = weights @ y[kept]
        found.append([beta[0], np.linalg.norm(weights[0] * (y[kept] - X[kept] @ beta))])
    return np.transpose(found)


def _response(kind: str, seed: int) -> np.ndarray:
    data, truth = with_a_shock(kind, np.random.default_rng(seed))
    draws = tz.local_projection(
        data, "y", "x", HORIZON, random_seed=seed, compute_convergence_checks=False, **SHORT
    )
    truth, draws = truth[draws["time"]], draws.values[0]
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    tenth = len(truth) // 10
    early, late = draws[:, :tenth].mean(axis=1), draws[:, -tenth:].mean(axis=1)
    return np.array(
        [
            (median - truth).mean(axis=0),
            least_squares(data, "y", "x")[0] - truth.mean(axis=0),
            ((low < truth) & (truth < high)).mean(axis=0),
            (late < early).mean(axis=0) > 0.9,
            np.median(late, axis=0) / np.median(early, axis=0),
        ]
    )


def responses(samples: int) -> None:
    """Print the worst horizon's figures for each kind of data."""
    header(
        "the data have", "largest bias", "its error", "of least squares", "rmse over theirs",
        "90% bands cover", "a fall is found", "late over early",
    )  # fmt: skip
    constant = ("one effect", "a second effect at 8", "a persistent shock")
    for kind in (*constant, "halving", "halving, less noise"):
        ours, theirs, covered, falls, ratio = np.moveaxis(
            in_parallel(functools.partial(_response, kind), range(samples)), 1, 0
        )
        h, k = (np.abs(each.mean(axis=0)).argmax() for each in (ours, theirs))
        row(
            kind, f"{ours[:, h].mean():.3f} at {h}", f"{ours[:, h].std() / samples**0.5:.3f}",
            f"{theirs[:, k].mean():.3f} at {k}", f"{np.sqrt((ours**2).mean() / (theirs**2).mean()):.2f}",
            f"{covered.mean(axis=0).min():.0%} to {covered.mean(axis=0).max():.0%}",
            f"{falls[:, 0].mean():.0%} at 0, {falls[:, 4].mean():.0%} at 4", f"{np.median(ratio[:, 0]):.2f}",
        )  # fmt: skip


def oil(folder: Path) -> None:
    """Print the response of the level of prices, in percent, to a rise of 10% in the price of oil."""
    levels = tz.datasets.read_fred(folder / "fred_md_2026-02.csv", transformed=False)
    data = np.log(levels[["OILPRICEx", "CPIAUCSL"]]).diff()["1986":] * [10.0, 100.0]
    data.columns = pd.Index(["oil", "prices"])
    shown = [0, 1, 3, 6, 12]
    header("months", *map(str, shown))
    estimate, error = least_squares(data, "prices", "oil", sums=True)
    row("least squares", *(f"{estimate[h]:.2f} ± {error[h]:.2f}" for h in shown))
    plain = {"static": True, "sv": False, "outliers": False}
    for name, options in (
        ("nothing drifts, plain errors", plain),
        ("the default, mean over the dates", {}),
    ):
        draws = tz.local_projection(
            data, "prices", "oil", HORIZON, cumulative=True, random_seed=1, progressbar=False, **options
        ).mean("time")  # fmt: skip
        row(name, *(f"{draws[..., h].median():.2f} ± {draws[..., h].std():.2f}" for h in shown))


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("part", choices=["false-effects", "events", "responses", "oil"])
    parser.add_argument("--samples", type=int, default=200)
    arguments = parser.parse_args()
    print(hardware())
    if arguments.part in ("events", "oil"):
        {"events": events, "oil": oil}[arguments.part](arguments.data)
    else:
        {"false-effects": false_effects, "responses": responses}[arguments.part](arguments.samples)
