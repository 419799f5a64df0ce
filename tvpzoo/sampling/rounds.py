"""Runs a model's chains in rounds, until they have converged. See "When sampling stops" in docs/samplers.md.

A fit has the states after tune + 1, ..., tune + draws times `thin` sweeps. Each further round doubles
or triples `thin`, and the chains go on from where they were. They keep every second or third draw that is
still past the tuning, so the share of a chain that is discarded stays the same.
"""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from tvpzoo._checks import Interrupted, warn
from tvpzoo._compat import Fit
from tvpzoo._interrupts import holding_interrupts
from tvpzoo.diagnostics.report import warn_of_clear_failures
from tvpzoo.models.structure import structure_of
from tvpzoo.sampling.chain import Batch, Job, Plan
from tvpzoo.sampling.checkpoint import Checkpoint, take_inventory
from tvpzoo.sampling.convergence import CONVERGED, Verdict, judge, reported
from tvpzoo.sampling.diagnose import diagnose
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.progress import Show
from tvpzoo.sampling.result import Collector, were_reweighted
from tvpzoo.sampling.runners import Runner, runner
from tvpzoo.sampling.workers import Where

_MARGIN = 1.4


class Sampled(NamedTuple):
    """A fit, and the verdict on it if that decided when the chains stopped."""

    fit: Fit
    verdict: Verdict | None

    def check(self, model: pm.Model) -> None:
        """Warn of chains that have not converged, a prior in the wrong units, and the rivals of drift."""
        structure = structure_of(model)
        diagnose(self.fit, structure.term_names, self.verdict)
        structure.check_fit(model, self.fit.posterior)
        warn_of_clear_failures(structure, self.fit.posterior)


def run_chains(
    model: pm.Model, parts: Sequence[Part], plan: Plan, where: Where, show: Show
) -> Sampled:
    """Run a chain of each part from each of the plan's starts. `show` is told the share that is done."""
    chains = len(plan.initvals)
    collector = Collector(model, plan, chains, len(parts))
    for part in parts if plan.max_sweeps else ():
        take_inventory(part)
    began = time.perf_counter()
    verdict = None
    attrs: dict[str, float] = {"max_sweeps": plan.max_sweeps} if plan.max_sweeps else {}
    try:
        with threadpool_limits(1), runner(parts, plan, where) as run:
            verdict = _run_rounds(collector, run, show)
    except (KeyboardInterrupt, Exception) as error:
        kept, length = collector.rectangle()
        if length == 0:
            raise
        if not isinstance(error, KeyboardInterrupt):
            error.partial_fit = collector.fit({})  # type: ignore[attr-defined]
            error.add_note("The draws so far are in this exception's attribute `partial_fit`.")
            raise
        warn(
            f"Sampling was interrupted. The result has {len(kept)} chains of {length} draws.",
            Interrupted,
        )
        attrs |= {"converged": 0} if plan.max_sweeps else {}
    attrs |= {} if verdict is None else {"converged": int(not verdict.poor)}
    attrs |= {"tuning_steps": plan.tune, "thin": collector.least_thin()}
    return Sampled(collector.fit({"sampling_time": time.perf_counter() - began} | attrs), verdict)


def _run_rounds(collector: Collector, run: Runner, show: Show) -> Verdict | None:
    """Fill the collector, and return the last verdict. The draws alone decide whether to go on."""
    plan = collector.plan
    terms = structure_of(collector.model).term_names
    checkpoints: dict[tuple[int, ...], Checkpoint | None] = dict.fromkeys(
        np.ndindex(collector.done.shape)
    )
    length = plan.tune + plan.draws
    note = ""

    def receive(batch: Batch) -> None:
        collector.receive(batch)
        checkpoints[batch.chain, batch.part] = batch.checkpoint
        show(float(collector.done.mean()) / length, note)

    while True:
        thin = collector.plan.thin
        try:
            run(
                [Job(chain, part, thin, each) for (chain, part), each in checkpoints.items()],
                receive,
            )
        finally:
            with holding_interrupts():
                collector.settle()
        if not plan.max_sweeps:
            return None
        groups = collector.groups({})
        if all(carried := were_reweighted(groups["sample_stats"])) and carried:
            return None  # an update lets the ESS wear down, up to a point
        verdict = judge(*reported(groups["posterior"], terms), CONVERGED)
        if not verdict.names:
            return None
        note = str(verdict)
        show(1.0, note)
        # The ESS grows with the sweeps, and R-hat passes with some to spare.
        wanted = 2 if 2 * verdict.ess.min() > _MARGIN * verdict.limits.ess else 3
        factor = min(wanted, plan.max_sweeps // (thin * length))
        if not verdict.poor or factor < 2:
            return verdict
        collector.thin_out(factor)
