"""`tz.loo` beside plain `az.loo` on US inflation, and both beside refits where they differ most.

python benchmarks/leave_one_out.py
"""

import time
import warnings

import arviz as az
import numpy as np
import pandas as pd
from scipy import stats

import tvpzoo as tz

DATA = tz.datasets.us_macro()
FORMULA = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
MODELS = {
    "ridge": {"prior": "ridge"},
    "inverse gamma": {"prior": "inverse_gamma"},
    "triple gamma": {"prior": "triple_gamma"},
    "triple gamma, SV": {"prior": "triple_gamma", "sv": True},
    "default, SV": {"sv": True},
    "dynamic horseshoe": {"prior": "dynamic_horseshoe"},
}
QUIET = {"cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
REFITS = 3


def refitted(options: dict, date: pd.Timestamp) -> float:
    """Return a date's log density under a fit that excludes it."""
    model = tz.models.regression(FORMULA, DATA, exclude=date, **options)
    idata = tz.sample(model, 1500, thin=2, **QUIET)
    draws = idata.posterior.sel(time=date)
    mean = draws["beta_t"].values @ idata.constant_data["X"].sel(time=date).values
    sd = np.exp(draws["h"].values / 2) if "h" in draws else np.sqrt(draws["sigma2"].values)
    sd = sd * (draws["outlier_scale"].values if "outlier_scale" in draws else 1.0)
    return float(np.log(stats.norm(mean, sd).pdf(DATA.loc[date, "inf"]).mean()))


def measure(options: dict) -> dict[str, float]:
    """Return one model's row of the table."""
    model = tz.models.regression(FORMULA, DATA, **options)
    idata = tz.sample(model, 500, **QUIET)
    began = time.process_time()
    ours = tz.loo(model, idata, progressbar=False)
    seconds = time.process_time() - began
    tz.log_likelihood(model, idata)
    plain = az.loo(idata, pointwise=True)
    plain_i = (plain.elpd_i if hasattr(plain, "elpd_i") else plain.loo_i).values
    worst = np.argsort(ours.elpd_i.values - plain_i)[:REFITS]
    return {
        "tz.loo": ours.elpd,
        "az.loo": plain_i.sum(),
        "bad k, tz": int((ours.pareto_k > 0.7).sum()),
        "bad k, az": int((plain.pareto_k > 0.7).sum()),
        "seconds": seconds,
        "worst, refits": sum(
            refitted(options, date) for date in ours.elpd_i.indexes["time"][worst]
        ),
        "worst, tz": ours.elpd_i.values[worst].sum(),
        "worst, az": plain_i[worst].sum(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.DataFrame({name: measure(options) for name, options in MODELS.items()}).T
    print(table.round(1).to_string())
