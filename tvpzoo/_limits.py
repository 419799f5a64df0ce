"""The largest sizes that the package takes. docs/limits.md lists them for users.

Each lies far above what a study needs. A size beyond one is nearly always a slip, and would end
in a raw MemoryError or run for days, so it is refused at once.
"""

from tvpzoo._checks import count

LIMITS = {
    "dates": 10_000_000,
    "series": 2_000,
    "coefficients": 10_000,
    "lags": 100_000,
    "harmonics": 2_000,
    "intervals": 10_000,
    "horizon": 1_000_000,
    "rotations": 10_000_000,
    "chains": 1_000,
    "draws": 10_000_000,
    "tune": 10_000_000,
    "thin": 1_000_000,
    "sweeps": 1_000_000_000,
}
MOST_GROUPS_SHOWN = 24  # in one figure, where each group has its own axes


def within_limit(subject: str, value: int, kind: str, advice: str = "Choose fewer.") -> int:
    """Return a size, or refuse it. `subject` is the sentence's start, as "The number of series"."""
    if value > LIMITS[kind]:
        raise ValueError(f"{subject} is {value:,}, and the limit is {LIMITS[kind]:,}. {advice}")
    return value


def size_of(name: str, value: int, least: int = 1, kind: str | None = None) -> int:
    """Check an argument that is a size. Its `kind` of limit is by default its own name."""
    return within_limit(name, count(name, value, least), kind or name, "Choose a smaller one.")


def check_length(draws: int, tune: int, thin: int) -> None:
    """Refuse a chain that is too long."""
    for name, value in (("draws", draws), ("tune", tune), ("thin", thin)):
        size_of(name, value, 0)
    within_limit("(draws + tune) * thin", (draws + tune) * thin, "sweeps")
