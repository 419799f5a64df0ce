"""All the terms of a user's model as one set of paths, and the model's log density as a function of them.

Coefficient j of any term is beta_j + z_j, where the path z_j accumulates the increments e_j = s_j u_j
by its law of motion. The *levels* are the entries of the user's
continuous variables that the likelihood sees, on their unconstrained scales, and then every beta.
"""

from collections.abc import Sequence

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.joint_space import Motion, back_from_paths, fill_paths
from tvpzoo.kernels.records import Stored
from tvpzoo.state.point import Point
from tvpzoo.state.term import TermEquation

_fill_paths = direct(fill_paths)
_back_from_paths = direct(back_from_paths)
_MOST_ENTRIES = 100  # of the user's variables
_MOST_COSINES = 12  # for each path
_MOST_DIRECTIONS = 160  # levels and cosines in all, beyond which each path gets fewer cosines


def cosines(T: int, m: int) -> Floats:
    """Return m orthonormal columns of length T: the increments of a random walk's slowest movements."""
    angles = np.outer(np.arange(T) + 0.5, np.arange(m) + 0.5) * (np.pi / T)
    return np.sqrt(2.0 / T) * np.cos(angles)


class StackedTerms:
    """The state of some terms and of the user's variables at the point of the latest `read`.

    There, the levels are `level_sd` times `raw_levels`, and `is_normal` marks those whose raw value is
    standard normal a priori. Each s is `root_sd` times its entry of `raw_roots`, which may move if it
    `is_free`. `owner` gives each path its s, and `u` is (path, date). `users` has the places of the
    user's variables among the levels.
    """

    def __init__(self, terms: Sequence[TermEquation], point: Point) -> None:
        self.terms = terms
        self.host = host = terms[0].density.host
        ends = np.cumsum([point[key].size for key in host.smooth], dtype=int)
        among_smooth = dict(
            zip(host.smooth, np.split(np.arange(ends.max(initial=0)), ends), strict=False)
        )
        self.users: dict[str, slice] = {}
        k = 0
        for key in sorted(host.smooth, key=lambda key: point[key].size):
            if k + point[key].size <= _MOST_ENTRIES:
                self.users[key] = slice(k, k := k + point[key].size)
        self.k = k
        self.among_smooth = np.array([i for key in self.users for i in among_smooth[key]], int)
        columns = np.cumsum([0, *(term.p for term in terms)])
        roots = np.cumsum([0, *(term.coefficients.theta.size for term in terms)])
        paths = np.cumsum([0, *(term.d for term in terms)])
        self.places = [
            (slice(*(k + columns[i : i + 2])), slice(*roots[i : i + 2]), slice(*paths[i : i + 2]))
            for i in range(len(terms))
        ]
        self.dynamic = np.concatenate([t.walks.dynamic + columns[i] for i, t in enumerate(terms)])
        self.owner = np.concatenate([t.walks.owner + roots[i] for i, t in enumerate(terms)])
        thetas = [term.coefficients.theta for term in terms]
        self.is_free = np.concatenate([np.full(v.size, bool(v.keys) and v.has_raw) for v in thetas])
        self.is_normal = (np.arange(k + columns[-1]) >= k).astype(float)
        self.mean = np.concatenate([term.arrangement.mean for term in terms])
        spare = (_MOST_DIRECTIONS - len(self.is_normal)) // max(len(self.dynamic), 1)
        self.basis = cosines(host.T, min(max(spare, 1), _MOST_COSINES, host.T))
        self._partials: list[bytes] | None = None

    def read(self, point: Point, rng: np.random.Generator) -> None:
        """Take the values of a point. A term with fewer dates gets further u from their prior."""
        T = self.host.T
        self.raw_levels, self.level_sd = np.ones((2, len(self.is_normal)))
        self.raw_roots, self.root_sd = np.empty((2, len(self.is_free)))
        self.u, self.sd = np.zeros((2, len(self.dynamic), T))
        self.inputs = self.host.variables(point)
        self._values = np.empty(self.k)
        for key, place in self.users.items():
            self.raw_levels[place] = point[key].ravel()
            self.inputs[self.host.keys.index(key)] = self._values[place].reshape(point[key].shape)
        partials = []
        for term, (levels, roots, paths) in zip(self.terms, self.places, strict=True):
            log_var, raw = term.coefficients.hold(point)
            prior_sd = np.exp(0.5 * log_var)
            self.raw_levels[levels], self.raw_roots[roots] = raw[: term.p], raw[term.p :]
            self.level_sd[levels] = prior_sd[: term.p] * term.units.beta
            self.root_sd[roots] = prior_sd[term.p :]
            walks, sd = term.motion(point)
            partials.append(walks.partial)
            self.sd[paths, : term.T] = (sd * term.units.beta[walks.dynamic]).T
            self.u[paths, : term.T] = term.u(point).T
            if term.T < T:
                self.u[paths, term.T :] = rng.standard_normal((term.d, T - term.T))
        self._set_weights(partials)
        self._motion = Motion(self.mean, self.dynamic, self._weights, self.sd, self.among_smooth)
        self._paths = np.empty((len(self.mean), T))
        self.inputs += [self._paths, np.zeros((len(self.terms), T))]

    def _set_weights(self, partials: Sequence[Floats]) -> None:
        """Find the autoregression of every path, unless the laws of motion are as they were."""
        if self._partials == (known := [partial.tobytes() for partial in partials]):
            return
        self._partials = known
        T = self.host.T
        weights = np.zeros((len(self.dynamic), T, 1))
        for term, partial, (*_, paths) in zip(self.terms, partials, self.places, strict=True):
            own = term.transition.among(term.walks.dynamic).autoregressions(partial, T)
            if own.shape[2] > weights.shape[2]:
                weights = np.pad(weights, ((0, 0), (0, 0), (0, own.shape[2] - weights.shape[2])))
            weights[paths, :, : own.shape[2]] = own
        self._weights = weights

    def log_density(self, levels: Floats, e: Floats) -> tuple[float, Floats, Floats]:
        """Return the host's log density, and its gradients in the levels and in the increments e."""
        _fill_paths(self._motion, levels, e, self._values, self._paths)
        log_f, in_paths, in_smooth = self.host.for_all(*self.inputs)
        in_paths = np.ascontiguousarray(in_paths)
        return float(log_f), *_back_from_paths(self._motion, np.array(in_smooth), in_paths)

    def write(self, point: Point, raw_levels: Floats, raw_roots: Floats, u: Floats) -> None:
        """Put other values into the point of the latest `read`."""
        for key, place in self.users.items():
            point[key] = raw_levels[place].reshape(point[key].shape).copy()
        for term, (levels, roots, paths) in zip(self.terms, self.places, strict=True):
            c = term.coefficients
            raw = np.concatenate([raw_levels[levels], raw_roots[roots]])
            c.write(point, Stored(c.read(point).log_var, raw), u[paths, : term.T].T.copy())
