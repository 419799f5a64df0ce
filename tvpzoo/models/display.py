"""How a model shows itself in a notebook and at a prompt: as it was written, and not by its internals."""

import html
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NamedTuple

import pandas as pd
import pymc as pm

from tvpzoo._checks import listing
from tvpzoo._options import Described
from tvpzoo.data.calendar import Calendar
from tvpzoo.state.arrangement import Arrangement

_WIDTH = 100
_MOST_NAMES = 12


class Overview(NamedTuple):
    """What kind of model it is, and a line of text under each of some headings."""

    title: str
    lines: Mapping[str, str]

    def as_text(self) -> str:
        """Return the lines in two columns."""
        indent = max(map(len, self.lines)) + 4
        rows = [
            textwrap.fill(
                text,
                _WIDTH if heading != "formula" else indent + len(text),  # which stays whole
                initial_indent=f"  {heading}".ljust(indent),
                subsequent_indent=" " * indent,
            )
            for heading, text in self.lines.items()
        ]
        return "\n".join([self.title, *rows])

    def as_html(self) -> str:
        """Return the lines as a table."""
        left = 'style="text-align: left; vertical-align: top"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(heading)}</th><td {left}>{html.escape(text, False)}</td></tr>"
            for heading, text in self.lines.items()
        )
        title = f'<tr><th colspan="2" {left}>{html.escape(self.title)}</th></tr>'
        # Notebooks would read the text between two dollar signs as mathematics.
        table = '<table class="tex2jax_ignore mathjax_ignore">'
        return f"{table}<thead>{title}</thead><tbody>{rows}</tbody></table>"


class Model(pm.Model):
    """A PyMC model that differs in its display alone. ``str_repr()`` still lists every variable."""

    overview: Callable[[pm.Model], Overview]

    def __repr__(self) -> str:
        return self.overview(self).as_text()

    def _repr_html_(self) -> str:
        return self.overview(self).as_html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _display_(self) -> "_Html":
        """marimo asks for this first, and PyMC's answer is a graph of the internals."""
        return _Html(self._repr_html_())


@dataclass
class _Html:
    text: str

    def _repr_html_(self) -> str:
        return self.text


def show_as(model: pm.Model, overview: Callable[[pm.Model], Overview]) -> None:
    """Make a model show an overview, unless it is of a user's own subclass."""
    if type(model) is pm.Model:
        model.__class__ = Model
    if isinstance(model, Model):
        model.overview = overview
        model.__dict__.pop("_repr_latex_", None)  # some notebooks prefer it to HTML


def date_range(dates: pd.Index, calendar: Calendar | None, unobserved: int = 0) -> str:
    """Return the first and the last date, and their number."""
    label = str if calendar is None else calendar.short_label
    without = f", {unobserved:,} of them missing or excluded" if unobserved else ""
    return f"{label(dates[0])} to {label(dates[-1])} ({len(dates):,} dates{without})"


def by_motion(pairs: Sequence[tuple[Arrangement, Sequence[str]]]) -> str:
    """Return the terms of some equations by how they may move. Each pair names every coefficient."""
    found: dict[str, dict[str, None]] = {}
    for arrangement, names in pairs:
        for j, name in enumerate(names):
            process = arrangement.transition.processes.get(j)
            how = "reverting" if process is not None and process.priors else "may drift"
            found.setdefault(how if j in arrangement.dynamic else "constant", {})[
                "Intercept" if name == "1" else name
            ] = None
    parts = (f"{listing(names, _MOST_NAMES)} ({how})" for how, names in found.items())
    return "; ".join(parts) or "none"


def call_of(thing: object) -> str:
    """Return the call that makes a prior or a family, without the options that have their defaults."""
    if "__dataclass_fields__" not in vars(type(thing)):  # a user's own class
        return type(thing).__name__ if " at 0x" in repr(thing) else repr(thing)
    options = []
    for field in fields(thing) if is_dataclass(thing) else ():
        value = getattr(thing, field.name)
        if repr(value) != repr(field.default):
            text = call_of(value) if isinstance(value, Described) else repr(value)
            is_short = len(text) < 60 and "\n" not in text
            options.append(f"{field.name}={text if is_short else '...'}")
    return type(thing).__name__ + (f"({', '.join(options)})" if options else "")
