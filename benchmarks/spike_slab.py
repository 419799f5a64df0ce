"""Whether four spike-and-slab chains from opposite starts agree, on the paper's regression."""

import common
import numpy as np

import tvpzoo as tz

CASES = [
    ("gaussian", "marginal"),
    ("student_t", "marginal"),
    ("gaussian", "single_move"),
    ("student_t", "single_move"),
]


def main() -> None:
    """Print the table."""
    parser = common.command_line(__doc__)
    parser.add_argument("--thin", type=int, help="by default, that of tz.sample")
    args = parser.parse_args()
    data = common.inflation(args.data)
    shown = ["treas", "napmpri", "dow"]
    print(common.hardware())
    common.header("slab", "sampler", "seconds", "largest gap between chains", *shown)
    for slab, sampler in CASES:
        family = tz.families.Gaussian(shape=0.5)
        model = tz.models.spike_slab(*data, slab=slab, sampler=sampler, family=family)
        idata, seconds = common.sample(
            model, 5000, thin=args.thin, chains=4, cores=2, paths="last", random_seed=1
        )
        by_chain = np.eye(3)[(idata.posterior["delta"] + idata.posterior["gamma"]).values].mean(
            axis=1
        )
        table = tz.classify(model, idata).loc[shown]
        cells = [" / ".join(f"{value:.2f}" for value in line) for line in table.to_numpy()]
        common.row(slab, sampler, seconds, np.ptp(by_chain, axis=0).max(), *cells)


if __name__ == "__main__":
    main()
