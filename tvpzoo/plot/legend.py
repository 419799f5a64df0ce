"""The one legend of a plot, which names its lines, its bands and its data."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

_CHARACTER = 0.07  # inches, in the small font
_HANDLE = 0.65  # inches of an entry beside its words


def legend(axes: Axes | np.ndarray, *, is_ours: bool, keys: Sequence[Artist] = ()) -> None:
    """Name whatever has a label in any panel, once. The legend belongs to the first panel.

    If the figure `is_ours`, the legend goes beneath all panels, where it hides nothing. In a user's
    axes it stays inside. Each of the `keys` is shown in place of the artists with its label.
    """
    panels = [each for each in np.ravel(np.asarray(axes, dtype=object)) if each.axison]
    entries: dict[str, Artist] = {}
    for each in panels:
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    for key in keys:
        entries.pop(str(key.get_label()), None)
        entries[str(key.get_label())] = key
    if not entries:
        return
    handles, labels = list(entries.values()), list(entries)
    if not is_ours:
        panels[0].legend(handles, labels, loc="best", fontsize="small", edgecolor="none")
        return
    figure = panels[0].figure
    columns = _columns(labels, figure.get_figwidth())
    rows = -(-len(labels) // columns)
    # A blank label makes the layout leave room, and keeps that room when a notebook trims the figure.
    figure.supxlabel("\n".join(" " * (rows + 1)), fontsize="small", linespacing=1.0 + 0.15 * rows)
    panels[0].legend(
        handles,
        labels,
        loc="lower center",
        bbox_to_anchor=(0.5, 0.0),
        bbox_transform=figure.transFigure,
        ncols=columns,
        borderaxespad=0.3,
        labelspacing=0.3,
        frameon=False,
        fontsize="small",
    ).set_in_layout(False)


def _columns(labels: Sequence[str], inches: float) -> int:
    """Return the number of columns that fits the labels into the fewest rows of this width."""
    widths = np.array([_HANDLE + _CHARACTER * len(label) for label in labels])
    for rows in range(1, len(labels)):
        columns = -(-len(labels) // rows)
        if sum(column.max() for column in np.array_split(widths, columns)) < inches - 0.3:
            return columns
    return 1
