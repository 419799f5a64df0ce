"""The models in `saved_v1`, which `tz.save` wrote in its format 1. Run this to write another folder."""

import json
import sys
from pathlib import Path

import numpy as np

import tvpzoo as tz
from tests.helpers import fit
from tests.operations import MACRO, durations, long_table
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.models.restore import restore

MODELS = {
    "regression": lambda: tz.models.regression(
        "inf ~ lag(inf, 1) + trend() + season(26)", tz.datasets.us_macro()[:30], sv=True
    ),
    "panel": lambda: tz.models.regression(
        "y ~ x", long_table(3, 6), group="firm", group_effects="correlated"
    ),
    "survival": lambda: tz.models.survival("days ~ x", durations(), event="died"),
    "var": lambda: tz.models.var(MACRO[["inf", "treas"]][:10], 1, family="student_t"),
    "factors": lambda: tz.models.factor_sv(MACRO[["inf", "treas"]][:10]),
}


def log_densities(model, idata):
    """Of each variable at the fit's first draw, so that a change of any prior shows."""
    point = next(restore(model, read_fit(model, idata, "save")))
    values = model.compile_logp(sum=False, mode="FAST_COMPILE")(point)
    return {
        rv.name: float(np.sum(value)) for rv, value in zip(model.basic_RVs, values, strict=True)
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    answers = {}
    for name, build in MODELS.items():
        model = build()
        idata = fit(model, 2, chains=1)
        tz.save(folder / f"{name}.nc", model, idata)
        answers[name] = log_densities(model, idata)
    (folder / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")
