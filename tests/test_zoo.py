"""tz.sample on a dict of models."""

import concurrent.futures
import multiprocessing
import os
import threading
import warnings

import pymc as pm
import pytest
import xarray as xr

import tvpzoo as tz
from tests.helpers import StudentPriorWithStep, fit, small_data
from tvpzoo._compat import group
from tvpzoo.sampling import zoo as zoo_module
from tvpzoo.steps.paths import FFBS

DATA = small_data()
NAMES = ("ridge", "lasso", "horseshoe", "spike_slab", "triple_gamma")
forks = pytest.mark.skipif(
    multiprocessing.get_start_method() != "fork", reason="workers inherit a patch"
)


def zoo_of(n=6):
    zoo = {name: tz.models.regression("y ~ x", DATA, prior=name) for name in NAMES[: n - 1]}
    return zoo | {("a", 1): tz.models.var(DATA, 1, form="structural")}


def edited():
    with tz.models.ridge("y ~ x", DATA) as model:
        pm.Potential("pull", -model["theta"].sum())
    return model


def assert_as_alone(zoo, fits):
    assert list(fits) == list(zoo)
    for name, model in zoo.items():
        xr.testing.assert_equal(group(fits[name], "posterior"), group(fit(model, 8), "posterior"))
        assert tz.classify(model, fits[name]).shape[1] == 3


@pytest.mark.parametrize(
    ("models", "cores"), [(2, 1), (2, 2), (6, 2)], ids=["here", "in turn", "tasks"]
)
def test_each_model_gets_the_fit_that_it_would_get_alone(models, cores):
    zoo = zoo_of(models)
    assert_as_alone(zoo, fit(zoo, 8, cores=cores))


@pytest.mark.long
def test_a_dask_client_takes_the_models():
    distributed = pytest.importorskip("distributed")
    zoo = zoo_of(3)
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(**options) as client:
        assert_as_alone(zoo, fit(zoo, 8, executor=client))


@pytest.mark.parametrize("cores", [1, 2])
def test_a_model_that_fails_does_not_cost_the_others(cores):
    zoo = zoo_of()
    with pytest.warns(UserWarning, match="is left out") as caught:
        fits = fit({"edited": edited(), "plain": pm.Model(), **zoo}, 8, cores=cores)
    assert list(fits) == list(zoo)
    first, second = (str(each.message) for each in caught if each.category is UserWarning)
    assert "'edited' failed" in first and "no longer hold" in first and "'plain' failed" in second


@forks
def test_a_model_that_kills_its_process_does_not_cost_the_others(monkeypatch):
    right = FFBS.move

    def move(step, *arguments):
        return os._exit(1) if step.equation.T == 10 else right(step, *arguments)

    monkeypatch.setattr(FFBS, "move", move)
    zoo = zoo_of()
    with pytest.warns(UserWarning, match="process died") as caught:
        fits = fit({"fatal": tz.models.ridge("y ~ x", DATA[:10]), **zoo}, 8, cores=2)
    assert "'fatal' failed" in str(caught[-1].message)
    assert_as_alone(zoo, fits)


def test_if_all_fail_the_error_is_raised():
    with pytest.raises(RuntimeError, match=r"For 'edited' the error was .*no longer hold"):
        fit({"edited": edited()})


def test_warnings_name_their_model_from_any_thread_and_point_to_the_callers_line():
    zoo = {
        name: tz.models.triple_gamma("inf ~ unemp", tz.datasets.us_macro(), sv=True)
        for name in "ab"
    }
    options = {"tune": 0, "thin": 1, "random_seed": 1, "progressbar": False}
    with (
        concurrent.futures.ThreadPoolExecutor(2) as pool,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        tz.sample(zoo, 20, executor=pool, **options)
    poor = [each for each in caught if "not converged" in str(each.message)]
    assert [str(each.message)[:8] for each in poor] == ["For 'a':", "For 'b':"]
    assert {each.filename for each in poor} == {__file__}


def test_a_model_that_cannot_be_pickled_is_sampled_here():
    model = tz.models.regression("y ~ x", DATA, prior=StudentPriorWithStep())
    model.lock = threading.Lock()
    with (
        concurrent.futures.ThreadPoolExecutor(1) as pool,
        pytest.warns(UserWarning, match="pickled"),
    ):
        assert list(fit({"locked": model}, 3, executor=pool)) == ["locked"]


def test_ctrl_c_returns_the_fits_so_far(monkeypatch):
    right = FFBS.move

    def move(step, *arguments):
        if step.equation.T == 10:
            raise KeyboardInterrupt
        return right(step, *arguments)

    monkeypatch.setattr(FFBS, "move", move)
    zoo = {size: tz.models.ridge("y ~ x", DATA[:size]) for size in (9, 10, 11)}
    with pytest.warns(UserWarning, match="interrupted. The result lacks 10, 11"):
        assert list(fit(zoo, 3)) == [9]


def test_there_is_one_bar(capsys):
    fit(zoo_of(3), 3, progressbar=True)
    shown = capsys.readouterr().out
    assert shown.count("Sampling") == 1 and "3 models" in shown and "100%" in shown


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (dict, {}, "model is empty"),
        (lambda: list(zoo_of(2).values()), {}, "as a dict that names them"),
        (lambda: {"a": "y ~ x"}, {}, r"model\['a'\] must be a PyMC model, not a str"),
        (lambda: zoo_of(2), {"thin": 0}, "thin must be at least 1"),
        (lambda: zoo_of(2), {"thin": 10**7}, "thin is 10,000,000"),
        (lambda: zoo_of(2), {"draws": 10**7, "chains": 100}, "these 2 models would take .* GB"),
    ],
)
def test_bad_arguments_are_refused_before_any_model_is_sampled(
    models, options, message, monkeypatch
):
    monkeypatch.setattr(zoo_module, "_attempt", None)
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        tz.sample(models(), **options)
