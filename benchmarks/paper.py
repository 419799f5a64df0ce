"""Reproduce the figures and Table 2 of Frühwirth-Schnatter and Knaus from the inflation data.

The data are a CSV with a `date` column, such as 1963Q1, and the 15 series of the paper's Table 1,
already transformed; docs/paper.md says how to build it.
"""

from pathlib import Path
from typing import Any

import common
import lpds_study
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import tvpzoo as tz
from tvpzoo import priors

SHOWN = ["treas", "napmpri", "dow"]
FIXED = {
    "lasso": priors.Lasso(1.0),
    "double gamma": priors.DoubleGamma(0.1, 1.0),
    "horseshoe": priors.Horseshoe(1.0),
    "triple gamma": priors.TripleGamma(0.1, 0.1, 1.0),
}


def panels(rows: int, columns: int) -> np.ndarray:
    """A grid of axes."""
    size = (max(4 * columns, 8), 2.3 * rows)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]


def smoother_figure() -> np.ndarray:
    """Figure 1: the Kalman smoother, with too little and with too much drift allowed."""
    (data, truth), axes = tz.simulate(random_seed=1), panels(3, 2)
    X = np.column_stack([np.ones(len(data)), data[["x1", "x2"]]])
    for column, spurious in zip(axes.T, (1e-6, 1e-3), strict=True):
        theta = [0.02, spurious, spurious]
        state = tz.kalman.smoother(data["y"], X, theta=theta, sigma2=1, beta=truth["beta"])
        for j, ax in enumerate(column):
            mean, sd = state["mean"][:, j], state["sd"][:, j]
            for width in norm.ppf([0.75, 0.975]):
                ax.fill_between(
                    data.index, mean - width * sd, mean + width * sd, color="C0", alpha=0.2
                )
            ax.plot(data.index, mean, "C0", data.index, truth["beta_t"][:, j], "k--")
            ax.set_title(f"coefficient {j + 1}, theta = {theta[j]:g}")
    return axes


def path_figure(fits: dict[str, Any], names: list[str]) -> np.ndarray:
    """Three coefficients under each of some priors."""
    axes = panels(3, len(names))
    for column, name in zip(axes.T, names, strict=True):
        for ax in tz.plot.paths(fits[name][1], coefs=SHOWN, ax=column):
            ax.set_title(f"{ax.get_title()}, {name}")
    return axes


def main() -> None:
    """Write the figures and the table. The numbers count the figures that the paper prints."""
    parser = common.command_line(__doc__)
    parser.add_argument("--output", type=Path, default=Path("paper_results"))
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--last", type=int, default=100, help="quarters to score")
    args = parser.parse_args()
    args.output.mkdir(exist_ok=True)
    data, shrunk = common.inflation(args.data), ["ridge", "lasso", "triple_gamma"]
    models = {
        name: tz.models.regression(*data, prior=name, sv=True)
        for name in ("inverse_gamma", *shrunk)
    }
    models["spike_slab"] = tz.models.spike_slab(*data, family=tz.families.Gaussian(shape=0.5))
    options = {"chains": 2, "random_seed": 1, "progressbar": False}
    fits = {
        name: (model, tz.sample(model, args.draws, **options)) for name, model in models.items()
    }
    densities, predictions = panels(1, 3)[0], panels(3, 1)[:, 0]
    tz.plot.marginal_density(FIXED, ax=densities[:2])
    tz.plot.profile(FIXED, ax=densities[2])
    for ax, name in zip(predictions, shrunk, strict=True):
        tz.plot.fit(*fits[name], ax=ax).set_title(name)
    figures = {
        "smoother": smoother_figure(),
        "inverse_gamma_and_ridge": path_figure(fits, ["inverse_gamma", "ridge"]),
        "priors": densities,
        "shrunken_paths": path_figure(fits, shrunk),
        "predictions": predictions,
        "spike_slab_paths": path_figure(fits, ["spike_slab"]),
        "lpds": tz.plot.lpds(lpds_study.study(args.data, args.last, args.output / "cache")),
        "bivariate_profiles": tz.plot.profile_2d(FIXED, random_seed=1),
    }
    for number, (name, axes) in enumerate(figures.items(), 1):
        np.ravel(axes)[0].figure.savefig(args.output / f"figure_{number}_{name}.png", dpi=110)
    table = tz.classify(*fits["spike_slab"]).round(2)
    table.to_csv(args.output / "table_2.csv")
    print(table)
    for method in ("threshold", "signal"):
        classes = tz.classify(*fits["triple_gamma"], method=method).idxmax(axis=1)
        print(f"not zero under the triple gamma by {method}:", classes[classes != "zero"].to_dict())


if __name__ == "__main__":
    main()
