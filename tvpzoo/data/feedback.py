"""Regressors at dates whose lags of y are simulated: after the data, or in place of them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tvpzoo._checks import ModelFailure
from tvpzoo.data.design import Design, fill, with_clocks
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.lagged_gaps import plain_lags

_CHECKED_DRAWS = 4


class Feedback:
    """A design's regressors on a frame that may run past the data, given simulated values of y."""

    def __init__(self, design: Design, future: pd.DataFrame | None = None) -> None:
        self.design = design
        formula = design.formula
        self.frame = design.frame
        self.own = [RESPONSE, *(formula.tokens[name] for name in formula.response_columns)]
        if future is not None:
            ahead = future.rename(columns=formula.tokens).reindex(columns=self.frame.columns)
            self.frame = pd.concat([self.frame, ahead.astype(self.frame.dtypes)])
            if formula.structural:
                self.frame = with_clocks(self.frame, design.calendar, design.first)
        # The left side's own columns stay missing: only its value can be fed back.
        self.filled = self.frame.assign(**{RESPONSE: fill(self.frame[[RESPONSE]])[RESPONSE]})
        self.base = formula.regressors(self.filled, design.spec)[0].to_numpy()
        columns = list(design.spec.column_names)
        self.fed = [j for j, name in enumerate(columns) if RESPONSE in name]
        plain = plain_lags(formula, design.spec)
        self.lags = None if plain is None else list(plain.values())
        self._check(len(design.frame))

    def _check(self, end: int) -> None:
        design = self.design
        formula = self.design.formula
        past = self.base[design.first : end][design.complete]
        if not np.allclose(past, design.X[design.complete]):
            raise ModelFailure(
                "The formula's past values change when rows are added, as with x - x.mean(). "
                "Use scale() or center(), or compute the column beforehand."
            )
        if self.lags is None:
            row = design.first + int(np.flatnonzero(design.complete)[-1])
            again = self.at(row, self.filled[RESPONSE].to_numpy(dtype=float)[None, :row])
            if not np.allclose(again[0], self.base[row]):
                raise ModelFailure(
                    f"Only lag() can feed {formula.response_name!r} back in a formula."
                )

    def lacking(self, row: int) -> list[str]:
        """Return the columns for want of which a row's regressors are not known."""
        design = self.design
        formula = design.formula
        filled = fill(self.filled)

        def is_lacking(token: str) -> bool:
            X, _ = formula.regressors(filled.assign(**{token: self.filled[token]}), design.spec)
            return not np.isfinite(X.iloc[row]).all()

        lacking = [name for name, token in formula.tokens.items() if is_lacking(token)]
        if set(lacking) & set(formula.response_columns):
            raise ModelFailure(
                f"The forecasts are of {formula.response_name!r}, so only that can be fed back. "
                f"Write its lags as lag({formula.response_name}, k), or add it as a column."
            )
        return lacking or design.names

    def sources(self, known: np.ndarray, wanted: Iterable[int]) -> np.ndarray:
        """Mark the rows to draw for the `wanted` ones: those, and each unknown y that their lags need.

        `known` holds y by row, with NaN where it is not known.
        """
        drawn = np.zeros(len(known), dtype=bool)
        waiting = list(wanted)
        drawn[waiting] = True
        while waiting:
            for row in self._lagged(waiting.pop()):
                if np.isnan(known[row]) and not drawn[row]:
                    drawn[row] = True
                    waiting.append(row)
        return drawn

    def possible(self) -> np.ndarray:
        """Mark the model's rows whose regressors, and whose exposure or trials, are known."""
        design = self.design
        possible = np.isfinite(self.base).all(axis=1)
        possible[: design.first] = False
        for values in design.extras.values():
            possible[design.first : len(design.frame)] &= np.isfinite(values[: len(design.time)])
        return possible

    def reachable(self, drawn: np.ndarray) -> np.ndarray:
        """Mark the `drawn` rows that can be drawn, as they and all that they need are `possible`."""
        possible = self.possible()
        failed = drawn & ~possible
        for row in np.flatnonzero(drawn & possible).tolist() if failed.any() else ():
            failed[row] = failed[self._lagged(row)].any()
        return drawn & ~failed

    def _lagged(self, row: int) -> list[int]:
        return [row - k for k in self.design.formula.outcome_offsets if k <= row]

    def at(self, row: int, history: np.ndarray) -> np.ndarray:
        """Return a row of regressors for each draw, given y at the dates just before, as (draw, date).

        It reaches back at least as far as the lags. Earlier dates are the same in every draw.
        """
        X = np.tile(self.base[row], (len(history), 1))
        formula = self.design.formula
        if self.lags is not None:
            X[:, self.fed] = history[:, [-k for k in self.lags]]
            return X
        if formula.is_row_by_row(formula.right, once_fitted=True):
            X[:, self.fed] = self._stacked(row, history)
        else:
            X[:, self.fed] = self._with_memory(row, history)
        if np.isnan(X).any() and np.isfinite(self.base[row]).all():
            name = self.design.names[int(np.argmax(np.isnan(X).any(axis=0)))]
            raise ModelFailure(f"{name!r} is undefined for some simulated values of the response.")
        return X

    def _stacked(self, row: int, history: np.ndarray) -> np.ndarray:
        """Compute the lagged terms from one frame with a short window for each draw.

        This suits terms without memory.
        """
        n = len(history)
        depth = self.design.formula.depth
        windows = self.filled.iloc[np.tile(np.arange(row - depth, row + 1), n)].copy()
        windows[RESPONSE] = np.column_stack([history[:, -depth:], np.zeros(n)]).ravel()
        values = self.design.formula.regressors(windows, self.design.spec)[0].to_numpy()
        return values[depth :: depth + 1, self.fed]

    def _with_memory(self, row: int, history: np.ndarray) -> np.ndarray:
        """A term such as cummax() needs each draw's whole history, apart from the other draws.

        formulaic takes milliseconds for one draw. So the terms are first tried on a frame with a
        column per draw, and that result stands if it agrees with formulaic's for a few draws.
        """
        n = len(history)
        known = self.filled[RESPONSE].to_numpy(dtype=float)
        y = np.tile(known[: row + 1, None], (1, n))
        y[row - history.shape[1] : row] = history.T

        def one(draw: int) -> np.ndarray:
            frame = self.filled.iloc[: row + 1].assign(**{RESPONSE: y[:, draw]})
            return self.design.formula.regressors(frame, self.design.spec)[0].to_numpy()[
                -1, self.fed
            ]

        if n > _CHECKED_DRAWS and (together := self._side_by_side(row, y)) is not None:
            ranked = np.argsort(y[row - 1])
            checked = ranked[np.linspace(0, n - 1, _CHECKED_DRAWS).astype(int)]
            if np.allclose(together[checked], [one(draw) for draw in checked], 1e-9, 0.0):
                return together
        return np.array([one(draw) for draw in range(n)])

    def _side_by_side(self, row: int, y: np.ndarray) -> np.ndarray | None:
        """Compute the lagged terms with a frame in place of each column, or return None if one cannot be."""
        design = self.design
        columns = {RESPONSE: pd.DataFrame(y)}
        for token, values in self.filled.iloc[: row + 1].items():
            if token != RESPONSE and values.dtype == float:
                wide = np.broadcast_to(values.to_numpy()[:, None], y.shape)
                columns[token] = pd.DataFrame(wide, copy=False)
        terms = [part.term for part in design.spec.structure for _ in part.columns]
        found = np.ones((y.shape[1], len(self.fed)))
        try:
            with np.errstate(all="ignore"):
                for k, j in enumerate(self.fed):
                    for factor in terms[j].factors:
                        values = design.formula.evaluate_factor(factor.expr, columns)
                        found[:, k] *= np.asarray(values, dtype=float)[-1]
        except Exception:  # a user's function may raise anything
            return None
        return found
