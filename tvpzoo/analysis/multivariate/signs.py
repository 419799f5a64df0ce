"""Sign restrictions (Uhlig 2005), with zeros on impact (Arias, Rubio-Ramírez and Waggoner 2018).

The impacts are P = S Q, where S is a root of Sigma that does not depend on the order or units of the
series, and Q has orthonormal columns. The target is the posterior of the VAR times a uniform Q,
given the restrictions. So a pair of a draw and a rotation is accepted or rejected as a whole, and
a draw counts in proportion to the share of its rotations that meet the signs.

Zeros have probability zero, so each column of Q is drawn uniformly among those that meet its zeros
and are orthogonal to the earlier columns. That proposal depends on the order of the shocks, and an
importance weight corrects it. With R_j the rows of S whose impact is zero for shock j, and M_j the
projection off the earlier columns, the weight is the density of R_j q_j at zero:

    w = prod_j det(R_j M_j R_j')^(-1/2)

This conditions on the zeros among the impulse responses, and is the limit of accepting impacts
within a narrow band about zero. See "Sign restrictions" in docs/samplers.md.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo._checks import pick, warn
from tvpzoo._limits import size_of
from tvpzoo.analysis.fits.system import require_room
from tvpzoo.analysis.multivariate.dynamics import Dynamics, Moment
from tvpzoo.analysis.multivariate.identify import Impacts, Scheme
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.sequential.weights import are_few, effective_number, systematic

Steps = int | Iterable[int]
Sign = str | int | tuple[str | int, Steps]
Signs = Mapping[str, Mapping[str, Sign]] | Mapping[str, Sign]

_SIGNS: dict[str | int, int] = {"+": 1, "-": -1, "0": 0, 1: 1, -1: -1, 0: 0}
_BATCH_NUMBERS = 2_000_000  # tried at once
_POOL_NUMBERS = 4_000_000
_HOPELESS = 200_000  # rotations, of which none was accepted
_PAIRS, _MOST_PAIRS = 3, 30  # for each draw: the effective number to accept, and the most
_CANDIDATES = 30  # among which one draw's rotation is chosen, if their weights differ
_LEAST_DRAWS = 10
_HISTORY_DATES = 12


class _Restrictions(NamedTuple):
    """One shock's restrictions: the series whose impact is zero, and each signed response."""

    zeros: list[int]
    step: list[int]
    series: list[int]
    sign: list[int]


class _Problem(NamedTuple):
    """Each draw's sds, the root of its correlations, and each shock's signed responses to that root."""

    sd: Floats
    root: Floats
    responses: list[Floats]

    def of(self, draws: Ints) -> "_Problem":
        return _Problem(self.sd[draws], self.root[draws], [each[draws] for each in self.responses])


class _Accepted(NamedTuple):
    """The pairs that meet the signs, in order of draw; and their share of all that were tried."""

    draw: Ints
    Q: Floats
    weight: Floats
    share: float

    def by_draw(self, n: int) -> Floats:
        return np.bincount(self.draw, self.weight, n) / self.weight.sum()


def _in_place(draws: Ints, rng: np.random.Generator) -> Ints:
    """Return an order of sorted draws that leaves each in its own place, and shuffles the copies."""
    is_first = np.diff(draws, prepend=-1) > 0
    order = np.full(len(draws), -1)
    order[draws[is_first]] = np.flatnonzero(is_first)
    order[order < 0] = rng.permutation(np.flatnonzero(~is_first))
    return order


def _steps(argument: str, steps: Steps) -> list[int]:
    """A number means every step up to it."""
    if not isinstance(steps, Iterable):
        return list(range(size_of(argument, steps, 0, "horizon") + 1))
    if not (listed := [size_of(argument, step, 0, "horizon") for step in steps]):
        raise ValueError(f"{argument} is empty. Name at least one step; 0 is the impact.")
    return listed


def _read(shock: str, signs: Mapping[str, Sign], steps: Steps, series: list[str]) -> _Restrictions:
    out = _Restrictions([], [], [], [])
    for name in pick(f"signs[{shock!r}]", list(signs), series):
        where = f"signs[{shock!r}][{name!r}]"
        given = signs[name]
        is_pair = isinstance(given, tuple | list) and len(given) == 2
        symbol, own = given if isinstance(given, tuple | list) and is_pair else (given, steps)
        if isinstance(symbol, bool) or not np.isscalar(symbol) or symbol not in _SIGNS:
            raise ValueError(
                f"{where} must be '+', '-' or 0, or a pair of one and its steps, not {given!r}."
            )
        sign = _SIGNS[symbol]  # type: ignore[index]
        if sign == 0:
            if is_pair and _steps(where, own) != [0]:
                raise ValueError(f"{where} is a zero after the impact. Zeros hold on impact only.")
            out.zeros.append(series.index(name))
            continue
        for step in _steps(where if is_pair else "sign_horizons", own):
            out.step.append(step)
            out.series.append(series.index(name))
            out.sign.append(sign)
    if not out.sign:
        raise ValueError(f"signs[{shock!r}] needs a '+' or a '-', or the shock has no direction.")
    return out


class SignScheme(Scheme):
    """A shock is measured by the first series that has a sign on impact."""

    failure = "have no rotation that meets the signs"
    advice = (
        "The data contradict these signs. Drop some, or shorten their horizons, or raise rotations."
    )
    least = 0.25

    def __init__(
        self, series: list[str], signs: Signs, steps: Steps, tries: int, rng: np.random.Generator
    ) -> None:
        if not isinstance(signs, Mapping) or not signs:
            raise ValueError(
                "method='sign' needs signs, such as {'policy': {'rate': '+', 'inf': '-'}}."
            )
        nested = {name: each for name, each in signs.items() if isinstance(each, Mapping)}
        by_shock: Mapping = nested if len(nested) == len(signs) else {"identified": signs}
        self.shocks = list(by_shock)
        self.rules = [_read(name, each, steps, series) for name, each in by_shock.items()]
        self.anchors = [rule.series[int(np.argmin(rule.step))] for rule in self.rules]
        self.order = sorted(range(len(self.rules)), key=lambda j: -len(self.rules[j].zeros))
        q = len(series)
        if len(self.rules) > q:
            raise ValueError(f"signs has {len(self.rules)} shocks, and {q} series have only {q}.")
        for earlier, j in enumerate(self.order):
            if len(self.rules[j].zeros) >= q - earlier:
                raise ValueError(
                    f"signs[{self.shocks[j]!r}] has too many zeros. Among {q} series one shock may "
                    f"have {q - 1}, a second {q - 2}, and so on."
                )
        self.tries = size_of("rotations", tries)
        size = min(_HOPELESS, _POOL_NUMBERS // (q * len(self.rules)))
        self.pool = rng.standard_normal((size, len(self.rules), q))
        self.luck = rng.gumbel(size=size)
        self.seed = rng.integers(2**63)
        self.draws = 0
        self.accepted: list[float] = []
        self.effective: list[float] = []
        self.effective_in_history: float | None = None

    def _problem(self, moment: Moment) -> _Problem:
        sd = np.linalg.norm(moment.root, axis=2, keepdims=True)
        left, values, _ = np.linalg.svd(moment.root / sd)
        root = left * values[:, None] @ left.transpose(0, 2, 1)
        steps = 1 + max(max(rule.step) for rule in self.rules)
        require_room(2 * steps * root.size, "signs with these sign_horizons")
        free = moment.respond(sd * root, steps)
        responses = [free[:, r.step, r.series].transpose(0, 2, 1) * r.sign for r in self.rules]
        return _Problem(sd, root, responses)

    def _propose(self, normals: Floats, problem: _Problem) -> tuple[Floats, Floats]:
        """Return Q, (draw, try, shock, entry), and its log weight, which is -inf if a sign fails."""
        Q = np.empty(normals.shape)
        log_weight = np.zeros(normals.shape[:2])
        for earlier, j in enumerate(self.order):
            basis = [Q[:, :, k] for k in self.order[:earlier]]
            zeros = self.rules[j].zeros
            # Gram-Schmidt leaves the column last. The lengths before it multiply to det(R M R')^(1/2).
            for i in (*zeros, None):
                vector = normals[:, :, j] if i is None else problem.root[:, None, i]
                for unit in basis:
                    vector = vector - unit * (unit * vector).sum(axis=2, keepdims=True)
                length = np.linalg.norm(vector, axis=2, keepdims=True)
                basis.append(vector / np.where(length > 1e-10, length, np.inf))
                if i is not None:  # a zero that the others imply adds nothing
                    log_weight -= np.log(
                        np.where(length > 1e-10, length, 1.0)[..., 0] * problem.sd[:, i]
                    )
            signed = basis[-1] @ problem.responses[j]
            flip = np.sign(signed[..., :1])  # a column serves as well as its negative
            Q[:, :, j] = basis[-1] * flip
            log_weight[~(signed * flip > 0.0).all(axis=2)] = -np.inf
        return Q, log_weight

    def _impacts(self, problem: _Problem, Q: Floats) -> Floats:
        impact = problem.sd * problem.root @ Q.transpose(0, 2, 1)
        for j, rule in enumerate(self.rules):
            impact[:, rule.zeros, j] = 0.0  # they are, but for rounding
        return impact

    def _accept(self, problem: _Problem, rng: np.random.Generator) -> _Accepted:
        """Try equally many rotations for every draw, until enough pairs have met the signs."""
        n = len(problem.sd)
        room = max(_BATCH_NUMBERS // (n * self.pool[0].size), 1)
        draws, rotations, log_weights = [], [], []
        done = 0
        while done < self.tries:
            batch = min(room, max(done // 2, _PAIRS + 1), self.tries - done)
            Q, log_weight = self._propose(
                rng.standard_normal((n, batch, *self.pool[0].shape)), problem
            )
            met = log_weight > -np.inf
            draws.append(np.nonzero(met)[0])
            rotations.append(Q[met])
            log_weights.append(log_weight[met])
            done += batch
            weight = np.concatenate(log_weights)
            weight = np.exp(weight - weight.max(initial=-np.inf))
            if not len(weight) and n * done >= _HOPELESS:
                break
            if len(weight) >= _PAIRS * n and (
                effective_number(weight) >= (_PAIRS - 1) * n or len(weight) >= _MOST_PAIRS * n
            ):
                break
        order = np.argsort(draw := np.concatenate(draws), kind="stable")
        return _Accepted(
            draw[order], np.concatenate(rotations)[order], weight[order], len(draw) / (n * done)
        )

    def _effective_draws(self, weights: Floats, where: str) -> float:
        """Count the draws that carry these weights, and refuse a result from a handful."""
        effective = effective_number(weights) if weights.any() else 0.0
        if effective < min(_LEAST_DRAWS, 0.1 * len(weights)):
            raise ValueError(
                f"{np.mean(weights == 0.0):.0%} of the draws {self.failure} {where}. {self.advice}"
            )
        return effective

    def _warn_if_few(self, effective: float, n: int, where: str) -> None:
        if are_few(effective, n) and effective < 0.5 * n:
            warn(
                f"The signs rest on a few draws {where}, about {effective:.0f} of {n}, so the bands are "
                "rough. Drop some signs, or shorten their horizons, or raise rotations or draws."
            )

    def posterior(
        self, moment: Moment, rng: np.random.Generator, where: str
    ) -> tuple[Ints, Floats]:
        """Resample the accepted pairs by their weights. Each date uses the same random numbers."""
        rng = np.random.default_rng(self.seed)
        problem = self._problem(moment)
        n = len(problem.sd)
        pairs = self._accept(problem, rng)
        self.accepted.append(pairs.share)
        self.effective.append(
            self._effective_draws(np.bincount(pairs.draw, pairs.weight, n), where)
        )
        self.draws = n
        chosen = systematic(pairs.weight, n, rng)
        chosen = chosen[_in_place(pairs.draw[chosen], rng)]
        return pairs.draw[chosen], self._impacts(problem.of(pairs.draw[chosen]), pairs.Q[chosen])

    def warn_of_copies(self, share: Floats, dates: Sequence[str]) -> None:
        """Copies are the rule here, so only a result from few draws gets a warning."""
        worst = int(np.argmin(self.effective))
        self._warn_if_few(self.effective[worst], self.draws, f"at {dates[worst]}")

    def draws_for_history(self, var: Dynamics) -> Ints:
        """Resample the draws by their mean weight over some dates.

        That is the posterior given the signs at one date that is chosen at random. In a VAR that
        does not change, it is the posterior of `posterior`.
        """
        n = var.draws.n
        rng = np.random.default_rng(self.seed)
        weights = np.zeros(n)
        for position in np.unique(
            np.linspace(0, len(var.time) - 1, _HISTORY_DATES).astype(int)
        ).tolist():
            pairs = self._accept(self._problem(var.at(position)), rng)
            weights += pairs.by_draw(n) if len(pairs.draw) else 0.0
        self.effective_in_history = self._effective_draws(weights, "at the dates that were tried")
        self._warn_if_few(self.effective_in_history, n, "over the dates")
        source = systematic(weights, n, rng)
        return source[_in_place(source, rng)]

    def impacts(self, moment: Moment) -> Impacts:
        """Give each draw one rotation that meets the signs, from its law given that draw.

        A draw tries the same rotations in the same order at every date. Where their weights differ,
        it chooses among the first few that it accepts, by adding Gumbel noise to the log weights.
        """
        problem = self._problem(moment)
        n, q, _ = moment.root.shape
        wanted = _CANDIDATES if any(self.rules[j].zeros for j in self.order[1:]) else 1
        first = np.random.default_rng(self.seed).integers(0, len(self.pool), (n,))
        chosen = np.zeros((n, len(self.rules), q))
        best = np.full(n, -np.inf)
        found = np.zeros(n, dtype=int)
        waiting = np.arange(n)
        tried = done = 0
        while len(waiting) and done < self.tries and (found.any() or tried < _HOPELESS):
            room = _BATCH_NUMBERS // (len(waiting) * self.pool[0].size)
            batch = max(min(room, done + 4 * wanted, self.tries - done), 1)
            places = (first[waiting, None] + done + np.arange(batch)) % len(self.pool)
            Q, log_weight = self._propose(self.pool[places], problem.of(waiting))
            met = log_weight > -np.inf
            counts = found[waiting, None] + met.cumsum(axis=1) - met < wanted
            score = np.where(counts, log_weight + self.luck[places], -np.inf)
            better = score.max(axis=1) > best[waiting]
            chosen[waiting[better]] = Q[better, score.argmax(axis=1)[better]]
            best[waiting[better]] = score.max(axis=1)[better]
            found[waiting] += (met & counts).sum(axis=1)
            tried += int(counts.sum())
            waiting = waiting[found[waiting] < wanted]
            done += batch
        self.accepted.append(found.sum() / tried)
        return Impacts(self._impacts(problem, chosen), found > 0)

    def report(self) -> dict[str, tuple[str, list[float]] | float]:
        """The share of rotations accepted, and the effective number of posterior draws."""
        effective = self.effective_in_history or ("time", self.effective)
        return {"accepted": ("time", self.accepted), "effective_draws": effective}
