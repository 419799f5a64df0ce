"""What a model shows of itself."""

import cloudpickle
import pymc as pm
import pytest

import tvpzoo as tz
from tests.helpers import WrittenHorseshoe
from tests.operations import KINDS, MACRO


def test_a_model_shows_its_formula_dates_terms_family_and_prior():
    formula = "inf ~ I(unemp > 5) + treas + ar(1)"
    options = {"prior": WrittenHorseshoe(), "static": "treas", "sv": True, "exclude": "1960"}
    model = tz.models.regression(formula, MACRO, family=tz.families.StudentT(nu=5), **options)
    text = " ".join(repr(model).split())
    for words in (
        formula,
        "1959Q2 to 1965Q1 (24 dates, 4 of them missing or excluded)",
        "Intercept, I(unemp > 5) (may drift); treas (constant); ar(1) (reverting)",
        "StudentT(nu=5.0), with stochastic volatility",
        "WrittenHorseshoe(), in the units of the data",
    ):
        assert words in text
    assert "I(unemp &gt; 5)" in model._repr_html_()
    assert not hasattr(model, "_repr_latex_")
    assert "z_step" in model.str_repr()
    assert repr(cloudpickle.loads(cloudpickle.dumps(model))) == repr(model)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_shows_a_few_lines_and_no_internals(kind):
    model = KINDS[kind]()
    assert isinstance(model, pm.Model)
    assert len(repr(model).splitlines()) < 12
    assert not any(word in repr(model) for word in ("_raw", "z_step", " at 0x"))
    pretty = pytest.importorskip("IPython.lib.pretty").pretty
    assert pretty(model) == repr(model)


def test_a_users_own_subclass_keeps_its_display():
    class Mine(pm.Model):
        def __repr__(self):
            return "mine"

    with Mine() as model:
        tz.term("a", MACRO[["unemp"]])
    assert type(model) is Mine and repr(model) == "mine"
