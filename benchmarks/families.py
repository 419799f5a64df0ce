"""Each family against nutpie on the same horseshoe model, with T = 200 and p = 10, on one core."""

import common
import numpy as np

import tvpzoo as tz

CASES = {  # family, intercept, the simulation's parameters
    "Student-t": ("student_t", 0.0, {"nu": 4.0}),
    "probit": ("probit", 0.0, {}),
    "logit": ("logit", 0.0, {}),
    "probit, rare": ("probit", -2.2, {}),
    "logit, rare": ("logit", -3.4, {}),
    "Poisson": ("poisson", 0.5, {}),
    "negative binomial": ("negative_binomial", 0.5, {"alpha": 3.0}),
}


def main() -> None:
    """Print the table."""
    common.command_line(__doc__, data=False).parse_args()
    print(common.hardware())
    common.header(
        "family",
        "mean of y",
        "median ESS/s",
        "worst",
        "nutpie's median",
        "worst",
        "ratio of medians",
    )
    for name, (family, level, fixed) in CASES.items():
        beta, theta = [level, 0.5, -0.5, 0.3, *[0] * 6], [0, 0.003, *[0] * 8]
        data = tz.simulate(beta=beta, theta=theta, family=family, random_seed=1, **fixed).data
        model, speeds = tz.models.horseshoe("y ~ .", data, family=family), []
        ours = common.sample(model, 3000, tune=300, thin=3, paths="last", random_seed=1)
        for idata, seconds in (ours, common.nutpie_runner(model, 700, 300)(1)):
            speed = common.ess(common.coefficient_draws(idata)) / seconds
            speeds += [np.median(speed), speed.min()]
        common.row(name, data["y"].mean(), *speeds, speeds[0] / speeds[2])


if __name__ == "__main__":
    main()
