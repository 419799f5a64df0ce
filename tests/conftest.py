import gc
import os
import time
import zlib

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def repeatable(request, monkeypatch):
    """A call that is given no seed, as in the manual's examples, gets one from the test's name."""
    seeds = np.random.SeedSequence(zlib.crc32(request.node.name.encode()))
    default_rng = np.random.default_rng
    monkeypatch.setattr(
        np.random,
        "default_rng",
        lambda seed=None: default_rng(seeds.spawn(1)[0] if seed is None else seed),
    )


QUICK = (
    "calendars",
    "data",
    "dates",
    "forecast",
    "generators",
    "identification",
    "kalman",
    "plots",
    "stored",
)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests that are marked long")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    long = [item for item in items if item.get_closest_marker("long")]
    for item in items:
        if item.path.stem.removeprefix("test_") in QUICK and not item.get_closest_marker("long"):
            item.add_marker(pytest.mark.quick)
    if not config.getoption("--long") and "long" not in config.getoption("-m"):
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if not item.get_closest_marker("long")]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """On a slow machine, .ci/run starts no long test after its deadline, which is in Unix time."""
    if item.get_closest_marker("long") and time.time() > float(
        os.environ.get("CI_DEADLINE", "inf")
    ):
        pytest.skip("NOT RUN: past the deadline of .ci/run")


def pytest_collection_finish():
    """Keep the garbage collector from walking through all of PyMC's modules again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
