"""How often each prior and rule finds the true class of a coefficient, in simulations.

A third of the coefficients each are dynamic, fixed and zero, the regressors are standard normal and
sigma2 is 1. The default cutoff is chosen on the first seeds and confirmed on fresh ones.
"""

import itertools

import common
import numpy as np
import pandas as pd

import tvpzoo as tz

SIZES = [(100, 3), (200, 6), (400, 12)]
SIGNALS = {"clear": (1.0, 0.02), "weak": (0.25, 0.002)}  # beta and theta, where not zero
CUTOFFS = [1.0, 2.0, 4.0, 8.0]
PRIORS = ["triple_gamma", "horseshoe", "double_gamma", "lasso", "spike_slab"]


def accuracy(seeds: range) -> pd.DataFrame:
    """One line per data set, prior and rule."""
    lines = []
    for (T, p), signal, seed in itertools.product(SIZES, SIGNALS, seeds):
        truth, (beta, theta) = 2 - np.arange(p) % 3, SIGNALS[signal]
        data = tz.simulate(
            T=T, beta=beta * (truth > 0), theta=theta * (truth > 1), random_seed=seed
        ).data
        for prior in PRIORS:
            model = tz.models.regression("y ~ .", data, prior=prior)
            options = {"tune": 80, "thin": 2, "compute_convergence_checks": False}
            idata, _ = common.sample(model, 200, random_seed=seed, **options)
            rules = [("indicators", None)] if prior == "spike_slab" else [("threshold", None)]
            for method, cutoff in rules + [("signal", cutoff) for cutoff in CUTOFFS]:
                found = (
                    tz.classify(model, idata, method=method, cutoff=cutoff)
                    .to_numpy()
                    .argmax(axis=1)
                )
                rule = f"signal {cutoff:g}" if cutoff else method
                lines.append((prior, rule, signal, f"T={T}, p={p}", np.mean(found == truth)))
    return pd.DataFrame(lines, columns=["prior", "rule", "signal", "size", "right"])


def main() -> None:
    """Print the tables."""
    common.command_line(__doc__, data=False).parse_args()
    for title, seeds in (("choosing", range(5)), ("confirming", range(100, 105))):
        lines = accuracy(seeds)
        print(f"\n{title}: percent right")
        print((100 * lines.pivot_table("right", ["prior", "signal"], "rule")).round().to_string())
        chosen = lines.query("prior == 'triple_gamma'")
        print((100 * chosen.pivot_table("right", ["signal", "size"], "rule")).round().to_string())


if __name__ == "__main__":
    main()
