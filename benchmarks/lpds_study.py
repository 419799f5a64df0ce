"""The paper's study: six priors with SV, scored on the last 100 quarters, on two cores."""

from pathlib import Path
from typing import Any

import common

import tvpzoo as tz

PRIORS = ["triple_gamma", "horseshoe", "double_gamma", "lasso", "ridge", "inverse_gamma"]


def study(data: Path, last: int = 100, cache: Path | None = None) -> dict[str, Any]:
    """The scores of each prior."""
    zoo = {
        name: tz.models.regression(*common.inflation(data), prior=name, sv=True) for name in PRIORS
    }
    options = {"draws": 750, "tune": 150, "thin": 3, "progressbar": False}
    return tz.lpds(zoo, last=last, cores=2, random_seed=1, cache=cache, **options)


def main() -> None:
    """Print the ranking."""
    parser = common.command_line(__doc__)
    parser.add_argument("--cache", type=Path, help="keeps the scores; time a run with it empty")
    args = parser.parse_args()
    scores, seconds = common.timed(lambda: study(args.data, cache=args.cache))
    print(f"{common.hardware()}: {seconds:.0f} seconds")
    common.header("prior", "LPDS", "Monte Carlo error", "largest at one date")
    for name in sorted(scores, key=lambda name: -scores[name].elpd):
        common.row(
            name, f"{scores[name].elpd:.1f}", scores[name].mcse, float(scores[name].mcse_i.max())
        )


if __name__ == "__main__":
    main()
