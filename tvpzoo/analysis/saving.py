"""`tz.save` and `tz.load`."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pymc as pm

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import listing
from tvpzoo._compat import Fit, groups_of, make_fit, with_plain_dates
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.data.dates.finding import time_columns
from tvpzoo.data.vetting import UnlistedCall
from tvpzoo.models.dated import dated
from tvpzoo.models.rebuild import rebuild
from tvpzoo.models.specification import Specification
from tvpzoo.storage.file import MODEL_GROUP, Contents, damaged, read_file, write_file
from tvpzoo.storage.plain import MissingName, Reader, Writer
from tvpzoo.storage.tables import NotPlain


@shows_its_call
def save(path: str | os.PathLike[str], model: pm.Model, idata: Fit) -> None:
    """Write a model and its fit to one netCDF file, which `load` and ArviZ can both open.

    The file holds the model's options and the columns of the data that it reads. Your own functions,
    priors and families are stored by name only. An earlier file at the path is replaced all at once.

    Parameters
    ----------
    path : path
        Where to write, such as ``"phillips.nc"``.
    model : pymc.Model
        From `tvpzoo.models`.
    idata : fit
        Its fit. Every group is kept.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> tz.save("phillips.nc", model, tz.sample(model))
    """
    target = _as_path(path, "tz.save(path, model, idata)")
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"path must name a file in a folder that exists, not {str(path)!r}.")
    fitted = read_fit(model, idata, "save").model
    # The fit of an earlier default has a model of its own. One of an earlier reading is found again.
    original = fitted if dated(fitted, "save").specification is not None else model
    specification = dated(original, "save").specification
    assert specification is not None
    groups = {name: group for name, group in groups_of(idata).items() if name != MODEL_GROUP}
    problem = None
    for candidate in _with_fewest_columns(specification):
        writer = Writer()
        try:
            contents = Contents(
                groups, json.loads(json.dumps(writer.write(candidate))), writer.arrays, idata.attrs
            )
            _require_the_same(original, _model_of(contents, writer.using), idata)
        except UnlistedCall:
            raise
        except (NotPlain, ValueError) as error:
            problem = f"a file cannot hold {error}" if isinstance(error, NotPlain) else str(error)
        else:
            write_file(target.resolve(), contents)
            return
    raise ValueError(
        f"The model cannot be saved, since it could not be built again: {problem}. To keep the fit "
        "alone, use idata.to_netcdf(path)."
    )


def load(
    path: str | os.PathLike[str], using: Mapping[str, Any] | None = None
) -> tuple[pm.Model, Fit]:
    """Read a model and its fit from a file of `save`. No code from the file is run.

    Parameters
    ----------
    path : path
        The file.
    using : dict, optional
        Your own code that the model needs, by name: each function that its formula calls, and each
        prior or family under the name of its class. For those, give the class or the object.

    Returns
    -------
    model : pymc.Model
        As it was when it was saved, whatever the defaults have become.
    idata : fit
        With all its groups.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> tz.save("phillips.nc", model, tz.sample(model))
    >>> model, idata = tz.load("phillips.nc")
    >>> ahead = tz.forecast(model, idata, 4)
    """
    source = _as_path(path, "tz.load(path)")
    if not isinstance(using, Mapping | None):
        raise TypeError(f"using must be a dict by name, as {{'f': f}}, not {using!r}.")
    contents = read_file(source)
    idata = make_fit({name: with_plain_dates(group) for name, group in contents.groups.items()})
    idata.attrs = dict(contents.attrs)
    try:
        model = _model_of(contents, using or {})
        read_fit(model, idata, "save")
    except (MissingName, UnlistedCall):
        raise
    except (KeyError, TypeError, ValueError) as error:
        if using:
            raise ValueError(
                f"The model in {source} does not come out as it was saved. Check that using= has the "
                f"same {listing(map(repr, using))} as then. The error was: {error}"
            ) from error
        raise damaged(source, f"its model cannot be built: {error}") from error
    return model, idata


def _as_path(path: str | os.PathLike[str], call: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The path comes first, as in {call}, not a {type(path).__name__}.")
    return Path(path).expanduser()


def _with_fewest_columns(specification: Specification) -> Iterator[Specification]:
    """Yield the specification with only the columns in use and the dates, and then with all."""
    table = specification.table
    time = specification.options.get("time", False)
    named = table.columns.isin([*specification.columns, time])
    yield replace(specification, table=table.loc[:, named])
    dates = table.columns.isin(time_columns(table, False))
    yield replace(specification, table=table.loc[:, named | dates])
    yield specification


def _model_of(contents: Contents, using: Mapping[str, Any]) -> pm.Model:
    """Build a file's model. Any warning about its data was given when it was first built."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rebuild(Reader(contents.arrays, using).read(contents.specification))


def _require_the_same(model: pm.Model, rebuilt: pm.Model, idata: Fit) -> None:
    """Refuse to write a file that would load as another model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        read_fit(rebuilt, idata, "save")
    if added := model.named_vars.keys() - rebuilt.named_vars.keys():
        raise ValueError(f"{listing(map(repr, sorted(added)))} was added to it by your own code")
    ours, theirs = (dated(each, "save").design for each in (model, rebuilt))
    if repr(ours.calendar) != repr(theirs.calendar) or not ours.time.equals(theirs.time):
        raise ValueError("its dates would be read otherwise")
