"""The released interface, the types that editors see, and how little a new prior needs."""

import dataclasses
import importlib
import inspect
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from pymc.step_methods.compound import flatten_steps

import tvpzoo as tz
from tests.helpers import StudentPriorWithStep, fit, small_data
from tests.mutation import is_direct
from tests.small_models import PRIORS, check, small, system
from tvpzoo.kernels.direct import direct, machine_code
from tvpzoo.kernels.law import Law, log_density
from tvpzoo.kernels.paths import coefficients
from tvpzoo.kernels.records import Stored
from tvpzoo.models import keywords
from tvpzoo.priors.base import Prior
from tvpzoo.priors.global_local import GlobalLocal, Hierarchy
from tvpzoo.sampling.assemble import build_parts

# Each name in docs/api.md at each release: its positional parameters, and its other keywords.
RELEASED = {
    (file.stem, path): parameters
    for file in sorted((Path(__file__).parent / "stored").glob("interface_*.json"))
    for path, parameters in json.loads(file.read_text()).items()
}


@pytest.mark.parametrize(("release", "path"), RELEASED)
def test_a_released_name_takes_what_it_took(release, path):
    module, _, name = path.rpartition(".")
    value = getattr(importlib.import_module(module), name)
    if RELEASED[release, path] is not None:
        positional, named = RELEASED[release, path]
        signature = inspect.signature(value)
        assert list(signature.parameters)[: len(positional)] == positional
        signature.bind(*positional, **dict.fromkeys(named))


@pytest.mark.parametrize("name", sorted(set(tz.models.__all__) & set(Prior._named)))
def test_a_factorys_keywords_are_its_priors_and_the_shared_ones(name):
    prior = Prior._named[name]
    shared = set(list(inspect.signature(tz.models.regression).parameters)[2:]) - {"prior"}
    declared = set(getattr(keywords, prior.__name__).__annotations__)
    assert declared == shared | set(inspect.signature(prior).parameters)


@dataclasses.dataclass
class StudentRoot(GlobalLocal):
    """A whole built-in prior: sqrt(theta) is Student-t."""

    df: float = 5.0

    def _hierarchy(self):
        return Hierarchy(c=self.df / 2, tau=0.1)

    def _lines(self, name):
        return [f"{name} ~ t({self.df:g})"]


def test_a_new_built_in_prior_needs_only_its_hierarchy():
    model = tz.models.regression("y ~ x", small_data(), prior=StudentRoot())
    names = [step.name for step in flatten_steps(tz.gibbs_step(model))]
    assert names == ["ffbs", "regression", "asis", "variance", "shrinkage", "shrinkage"]
    assert np.isfinite(fit(model).posterior["beta_t"]).all()


@pytest.mark.long
def test_and_its_steps_are_exact():
    check(small(StudentRoot()))


def awkward(value):
    """The same numbers, in single precision and with strides."""
    if value.dtype.kind != "f" or not value.ndim:
        return value
    return np.repeat(value.astype(np.float32).T[..., None], 2, axis=-1)[..., 0].T


@pytest.mark.parametrize(
    "build",
    [
        *(lambda name=name: small(PRIORS[name], sv=True, static="x") for name in PRIORS),
        *(lambda name=name: small(None, family=name) for name in ("student_t", "logit", "poisson")),
        lambda: small(PRIORS["horseshoe"], family="probit"),
        lambda: small(StudentPriorWithStep(), static=True),
        lambda: system(tz.models.var, 1),
    ],
)
@pytest.mark.long
def test_every_direct_call_has_the_arrays_that_its_code_assumes(build, monkeypatch):
    """Only the first is checked in use, so here each is, from a point in an awkward layout."""
    called = []

    def checked(kernel):
        def call(*arguments):
            called.append(kernel)
            return machine_code(kernel, arguments)(*arguments)

        return call

    for name, module in list(sys.modules.items()):
        for key, value in list(vars(module).items()) if name.startswith("tvpzoo.") else ():
            if is_direct(value):
                monkeypatch.setattr(module, key, checked(value.__wrapped__))
    (part,) = build_parts(build())
    point = part.start(np.random.default_rng(0), 0, 5)
    for step in 3 * list(flatten_steps(part.step)):
        point = step.step({key: awkward(value) for key, value in point.items()})[0]
    assert called


def test_a_direct_call_refuses_another_layout_and_converts_numbers():
    with pytest.raises(TypeError, match="C-contiguous"):
        direct(coefficients)(Stored(np.zeros(4)[::2], np.zeros(2)))
    density = direct(log_density)
    assert density(1, Law(1, 1, 0)) == log_density(1.0, Law(1.0, 1.0, 0.0))
    assert density(0.5, Law(0.5, 0.5, 0.5)) == log_density(0.5, Law(0.5, 0.5, 0.5))
