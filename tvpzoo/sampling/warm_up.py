"""Has a model's kernels compiled or loaded once, before there are several processes to need them."""

import concurrent.futures
from multiprocessing.context import BaseContext

import cloudpickle
import numpy as np

from tvpzoo.kernels.compiler import awaits_compiling
from tvpzoo.kernels.regression import regression_given_z
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.workers import local_pool

_CALLS = 20  # some steps run in only a share of the sweeps
_MOST_PROCESSES = 4  # no more kernels than that take long


def _compile_step(pickled: bytes, index: int) -> None:
    """Run one step alone, which leaves its kernels in the cache on disk."""
    part: Part = cloudpickle.loads(pickled)
    point = part.start(np.random.default_rng(0), 0)
    for _ in range(_CALLS):
        part.step.methods[index].step(point)


def warm_up(part: Part, cores: int = 1, context: BaseContext | None = None) -> None:
    """Compile a part's steps side by side on the cores, if a fresh install has not yet done so."""
    part.use(part.rows)
    if cores > 1 and awaits_compiling(regression_given_z):  # a kernel that nearly all models need
        pickled = cloudpickle.dumps(part)
        steps = range(len(part.step.methods))
        with local_pool(min(cores, _MOST_PROCESSES), context) as pool:
            # A step that fails here fails in the chains too, which report it.
            concurrent.futures.wait([pool.submit(_compile_step, pickled, i) for i in steps])
    part.sweep(part.start(np.random.default_rng(0), 0), 1)
