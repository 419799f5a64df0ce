"""Which steps a model gets, and in what order. No other module decides this.

Each function chooses by the type of one part of the state. A new kind of part registers its steps
here, and needs no branch anywhere else.
"""

from collections.abc import Sequence
from functools import singledispatch

from pymc.step_methods import CompoundStep

from tvpzoo.state.block import Block
from tvpzoo.state.coefficients import Continuous
from tvpzoo.state.coupling import Coupling, RowEquation
from tvpzoo.state.equation import Equation
from tvpzoo.state.factors import FactorBlock, OneFactor
from tvpzoo.state.fractional import FractionalSelection
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.increments import DynamicHorseshoeWalk, TripleGammaWalk
from tvpzoo.state.noise import ConstantNoise, VolatileNoise
from tvpzoo.state.panel import PanelBlock
from tvpzoo.state.protocols import Coefficients, Increments, LatentUtility, Likelihood, Noise
from tvpzoo.state.selection import Selection
from tvpzoo.state.term import TermBlock, TermEquation
from tvpzoo.state.vector import Vector
from tvpzoo.steps.additive import Additive
from tvpzoo.steps.base import InTurn, Step
from tvpzoo.steps.binary import Stretch, Utilities
from tvpzoo.steps.blocked_swaps import BlockedSwaps, plain_paths
from tvpzoo.steps.custom import CustomRegression, CustomScales
from tvpzoo.steps.factors import FactorMoves, Factors, FactorShift, OwnNoise
from tvpzoo.steps.fractional import FractionalPaths, FractionalSearch
from tvpzoo.steps.groups import GroupEffects
from tvpzoo.steps.indicators import InclusionRates, MarginalIndicators, ModelSearch
from tvpzoo.steps.joint_move import JointMove
from tvpzoo.steps.missing import MissingValues
from tvpzoo.steps.noise import NoiseMoves, Variance, Volatility
from tvpzoo.steps.outliers import OutlierSpells
from tvpzoo.steps.parameters import FamilyParameters
from tvpzoo.steps.paths import FFBS, MANY_PATHS, Interweave, has_spike
from tvpzoo.steps.persistence import PersistenceGivenPaths, PersistenceMoves
from tvpzoo.steps.regression import Regression
from tvpzoo.steps.row_conditional import RowConditional
from tvpzoo.steps.shrinkage import DynamicScales, GammaScales, SharedScale, Shrinkage


@singledispatch
def block_steps(block: Block) -> list[Step | CompoundStep]:
    """Return all the steps of a block but those of `scale_steps`. This is the case of a lone regression."""
    (equation,) = block.equations
    c = equation.coefficients
    noise = equation.likelihood.noise
    return [
        *coefficient_steps(c, equation),
        *swap_steps(c, equation),
        *_motion_steps(equation),
        *likelihood_steps(equation.likelihood, equation),
        *collapsed_noise_steps(noise, equation),
        *noise_steps(noise, [equation]),
    ]


@block_steps.register(Incomplete)
def _(block: Incomplete) -> list[Step | CompoundStep]:
    # The other steps read the unknown values from the rows, where the first has left them.
    others = [step for part in block.parts for step in block_steps(part)]
    return [CompoundStep([MissingValues(block), *others])]


@block_steps.register(PanelBlock)
def _(block: PanelBlock) -> list[Step | CompoundStep]:
    # The moves of utilities and of the noise with the paths integrated out need one row per date.
    # They are for where drift can fit every row, which it cannot here.
    (equation,) = block.equations
    c = equation.coefficients
    return [
        *coefficient_steps(c, equation),
        *([GroupEffects(equation)] if equation.groups else []),
        *_motion_steps(equation),
        *_parameter_steps(equation),
        *noise_steps(equation.likelihood.noise, [equation]),
    ]


@block_steps.register(TermBlock)
def _(block: TermBlock) -> list[Step | CompoundStep]:
    terms = block.equations
    in_turn = _take_turns(terms)
    steps: list[Step | CompoundStep] = []
    for index, term in enumerate(terms):
        own = [*coefficient_steps(term.coefficients, term), Additive(term), *_motion_steps(term)]
        steps += [InTurn(own, 2 * len(terms), 2 * index)] if in_turn else own
    return [*steps, JointMove(terms, always=in_turn)]


def _take_turns(terms: Sequence[TermEquation]) -> bool:
    """Say whether several terms have only fixed prior variances, so that `JointMove` moves all they have.

    Their own steps then add little, and run in few sweeps.
    """
    parts = [term.coefficients for term in terms]
    vectors = [vector for c in parts for vector in (c.beta, c.theta) if vector.size]
    are_fixed = all(type(vector) is Vector and not vector.local for vector in vectors)
    are_plain = all(type(c) is Continuous and not c.hyper_keys for c in parts)
    return len(terms) > 1 and are_fixed and are_plain


def sweeps_per_draw(terms: Sequence[TermEquation]) -> int:
    """Return the default thinning for a user's model. With many terms, each sweep does more."""
    return 2 if _take_turns(terms) else min(max(24 // len(terms), 4), 12)


@block_steps.register(Coupling)
def _(coupling: Coupling) -> list[Step | CompoundStep]:
    # The rows share the shocks, so they form one compound step that begins by computing them.
    steps: list[Step] = []
    previous: RowEquation | None = None
    for equation in coupling.equations:
        steps.append(RowConditional(coupling, previous, equation))
        steps += coefficient_steps(equation.coefficients, equation)
        steps += _motion_steps(equation)
        steps += collapsed_noise_steps(equation.noise, equation)
        previous = equation
    steps.append(RowConditional(coupling, previous, None))
    for mean in coupling.means:  # these steps integrate the weights out, or draw their own
        steps += _parameter_steps(mean)
        steps += noise_steps(mean.noise, [e for e in coupling.equations if e.row == mean.row])
    return [CompoundStep(steps)]


@block_steps.register(FactorBlock)
def _(block: FactorBlock) -> list[Step | CompoundStep]:
    # The rows' coefficients and volatilities move with the factors integrated out, so those are drawn next.
    steps: list[Step] = []
    for previous, row in zip([None, *block.equations], block.equations, strict=False):
        steps.append(RowConditional(block, previous, row))
        steps += coefficient_steps(row.coefficients, row)
        steps += _motion_steps(row)
    steps.append(RowConditional(block, block.equations[-1], None))
    for row in block.equations:
        if isinstance(row.noise, VolatileNoise):
            steps.append(OwnNoise(block, row, row.noise))
    steps += [Factors(block), FactorMoves(block)]
    if all(row.coefficients.beta.has_raw for row in block.equations):
        steps.append(FactorShift(block))
    for row in block.equations:
        steps += _parameter_steps(row)
        steps += collapsed_noise_steps(row.noise, row)
        if isinstance(row.noise, VolatileNoise):
            steps.append(Volatility(row.noise, row, latent=True))
        else:
            steps += noise_steps(row.noise, [row])
    for j, noise in enumerate(block.noises):
        if isinstance(noise, VolatileNoise):
            steps.append(Volatility(noise, OneFactor(block, j), latent=True))
    return [CompoundStep(steps)]


@singledispatch
def coefficient_steps(c: Coefficients, equation: Equation[Likelihood]) -> list[Step]:
    """Return the steps for beta, s and the paths."""
    steps: list[Step] = [Regression(equation)] if equation.p else []
    if equation.custom_laws:
        steps = _custom_steps(equation)
    return [FFBS(equation), *steps, Interweave(equation)] if equation.d else steps


def _custom_steps(equation: Equation[Likelihood]) -> list[Step]:
    """Return the steps for a user's prior on one vector or both."""
    c = equation.coefficients
    steps: list[Step] = [CustomRegression(equation)]
    if c.beta.local or c.theta.local or not equation.d:  # else the paths' step draws beta
        steps.append(Regression(equation))
    return steps + [
        CustomScales(getattr(c, name), law) for name, law in equation.custom_laws.items()
    ]


@coefficient_steps.register(Selection)
def _(c: Selection, equation: Equation[Likelihood]) -> list[Step]:
    steps: list[Step]
    if c.prior.sampler == "marginal":
        steps = [MarginalIndicators(equation, c), Regression(equation, moves_tau=False)]
        if equation.d:
            steps += [FFBS(equation, moves=min(equation.d, 3), swaps=0.0), Interweave(equation)]
    else:
        steps = [ModelSearch(equation, c)]
        if equation.d:
            steps.append(FFBS(equation, moves=0))
    steps += [Shrinkage(vector, c) for vector in (c.beta, c.theta) if vector.local]
    return steps + _rate_steps(c)


@coefficient_steps.register(FractionalSelection)
def _(c: FractionalSelection, equation: Equation[Likelihood]) -> list[Step]:
    steps: list[Step] = [FractionalSearch(equation, c)]
    if equation.d or c.given.size:
        steps.append(FractionalPaths(equation, c))
    return steps + _rate_steps(c)


@singledispatch
def swap_steps(c: Coefficients, equation: Equation[Likelihood]) -> list[Step]:
    """Return further swaps, where there are so many paths that `FFBS` can afford few."""
    is_wide = len(plain_paths(equation.walks)) > MANY_PATHS
    return [BlockedSwaps(equation)] if is_wide and has_spike(c.theta) else []


@swap_steps.register(Selection)
def _(c: Selection, equation: Equation[Likelihood]) -> list[Step]:
    return []  # the indicators have swaps of their own


def _rate_steps(c: Selection) -> list[Step]:
    return [InclusionRates(c)] if c.pi_delta.keys or c.pi_gamma.keys else []


@singledispatch
def scale_steps(c: Coefficients, vector: Vector) -> list[Step]:
    """Return the steps for the scales of beta, or of s.

    They need no data, and end the sweep with a user's own.
    """
    if not vector.has_raw:
        return []
    if vector.local:
        return [Shrinkage(vector)]
    return [SharedScale(vector)] if vector.hyper_keys else []


@scale_steps.register(Selection)
def _(c: Selection, vector: Vector) -> list[Step]:
    return []  # they depend on the indicators, and so are among `coefficient_steps`


def _motion_steps(equation: Equation[Likelihood]) -> list[Step]:
    """Return the steps for how the paths move: their persistence, and the variances of their increments."""
    c = equation.coefficients
    steps: list[Step] = []
    if c.persistence.keys:
        steps += [PersistenceMoves(equation)] if c.is_conditionally_gaussian else []
        steps.append(PersistenceGivenPaths(equation))
    return steps + increment_steps(c.increments)


@singledispatch
def increment_steps(increments: Increments) -> list[Step]:
    """Return the steps for the variances of the increments."""
    return []


@increment_steps.register(DynamicHorseshoeWalk)
def _(walk: DynamicHorseshoeWalk) -> list[Step]:
    return [DynamicScales(walk)]


@increment_steps.register(TripleGammaWalk)
def _(walk: TripleGammaWalk) -> list[Step]:
    return [GammaScales(walk)]


@singledispatch
def likelihood_steps(
    outcome: Likelihood | LatentUtility, equation: Equation[Likelihood]
) -> list[Step]:
    """Return the steps for a family's own variables, other than its noise."""
    return _parameter_steps(equation)


def _parameter_steps(equation: Equation[Likelihood]) -> list[Step]:
    """Return the steps for a family's parameters, and for any outliers."""
    likelihood = equation.likelihood
    steps: list[Step] = [FamilyParameters(equation)] if likelihood.parameter_keys else []
    if likelihood.outliers is not None and likelihood.noise is not None:
        steps.append(OutlierSpells(likelihood.outliers, likelihood.noise, equation))
    return steps


@likelihood_steps.register(LatentUtility)
def _(outcome: LatentUtility, equation: Equation[Likelihood]) -> list[Step]:
    return [Utilities(equation, outcome), Stretch(equation)]


@singledispatch
def collapsed_noise_steps(noise: Noise | None, equation: Equation[Likelihood]) -> list[Step]:
    """Return the steps for the noise with the paths integrated out.

    A constant variance's prior makes them needless.
    """
    return []


@collapsed_noise_steps.register(VolatileNoise)
def _(noise: VolatileNoise, equation: Equation[Likelihood]) -> list[Step]:
    return [NoiseMoves(noise, equation)] if equation.d else []


@singledispatch
def noise_steps(noise: Noise | None, equations: Sequence[Equation[Likelihood]]) -> list[Step]:
    """Return the steps for the noise, given the first equation's residuals.

    Any other equations are that row's loadings.
    """
    return []


@noise_steps.register(ConstantNoise)
def _(noise: ConstantNoise, equations: Sequence[Equation[Likelihood]]) -> list[Step]:
    return [Variance(noise, equations)] if noise.keys else []


@noise_steps.register(VolatileNoise)
def _(noise: VolatileNoise, equations: Sequence[Equation[Likelihood]]) -> list[Step]:
    return [Volatility(noise, equations[0])]
