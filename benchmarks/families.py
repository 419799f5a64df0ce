"""Each family against nutpie on the same horseshoe model, with T = 200 and p = 10, on one core.

ESS is over two chains together. Rare events differ much between samples, so they get three.
"""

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


def measure(family: str, level: float, fixed: dict[str, float], seed: int) -> list[float]:
    """The mean of y, and for us and for nutpie the median ESS/s, the worst and P(separated)."""
    beta, theta = [level, 0.5, -0.5, 0.3, *[0] * 6], [0, 0.003, *[0] * 8]
    data = tz.simulate(beta=beta, theta=theta, family=family, random_seed=seed, **fixed).data
    model, cells = tz.models.horseshoe("y ~ .", data, family=family), [data["y"].mean()]
    options = {"tune": 300, "thin": 3, "paths": "last", "compute_convergence_checks": False}
    ours = [common.sample(model, 3000, random_seed=chain, **options) for chain in (1, 2)]
    for runs in (ours, list(map(common.nutpie_runner(model, 700, 300), (1, 2)))):
        draws = np.concatenate([common.coefficient_draws(idata) for idata, _ in runs])
        speed = common.ess(draws) / sum(seconds for _, seconds in runs)
        cells += [np.median(speed), speed.min(), np.mean(draws[..., 10:20].sum(axis=-1) > 1.0)]
    return cells


def main() -> None:
    """Print the table."""
    common.command_line(__doc__, data=False).parse_args()
    print(common.hardware())
    each = ("median ESS/s", "worst", "share of draws with sum(theta) > 1")
    common.header("family", "mean of y", *each, *(f"nutpie's {c}" for c in each), "ratio")
    for name, case in CASES.items():
        for seed in (1, 2, 3) if "rare" in name else (1,):
            cells = measure(*case, seed)
            common.row(name, *cells, cells[1] / cells[4])


if __name__ == "__main__":
    main()
