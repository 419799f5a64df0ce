"""Uniform, normal and gamma draws from a one-word stream.

Handing a NumPy Generator to numba costs more than most kernels do, so each step seeds a
SplitMix64 counter (Steele, Lea and Flood 2014) from its Generator and passes that.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TAIL = 3.6541528853610088  # where the 256-layer ziggurat's tail begins (Marsaglia and Tsang 2000)


def _ziggurat_edges() -> Floats:
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


def new_stream(rng: np.random.Generator) -> Stream:
    """A stream seeded from a NumPy Generator."""
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inlined
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _bits(stream: Stream) -> np.uint64:
    stream[0] += _GOLDEN
    return _mix(stream[0])


@inlined
def _unit(bits: np.uint64) -> float:
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(stream: Stream) -> float:
    """Uniform strictly between 0 and 1."""
    return _unit(_bits(stream))


@kernel
def uniforms(stream: Stream, n: int) -> Floats:
    """Draw n uniform numbers."""
    out = np.empty(n)
    counter = stream[0]
    stream[0] = counter + np.uint64(n) * _GOLDEN
    for i in range(n):
        counter += _GOLDEN
        out[i] = _unit(_mix(counter))
    return out


@inlined
def choose(stream: Stream, weights: Floats) -> int:
    """An index, with probability in proportion to its weight."""
    k = 0
    left = uniform(stream) * weights.sum() - weights[0]
    while left > 0.0 and k < len(weights) - 1:
        k += 1
        left -= weights[k]
    return k


@inlined
def integer(stream: Stream, n: int) -> int:
    """Uniform on 0, ..., n - 1."""
    return int(uniform(stream) * n)


@inlined
def accept(stream: Stream, log_ratio: float) -> bool:
    """The Metropolis test. A NaN ratio is a rejection."""
    return log_ratio >= 0.0 or math.log(uniform(stream)) < log_ratio


@inlined
def _place(bits: np.int64) -> tuple[float, int]:
    layer = int(bits & 255)
    return float(bits >> 11) * 2.0**-52 * _EDGES[np.uint64(layer)], layer


@kernel
def _normal_at_edge(stream: Stream, x: float, layer: int) -> float:
    while abs(x) >= _EDGES[layer + 1]:
        if layer == 0:
            excess = -math.log(uniform(stream)) / _TAIL
            if excess * excess < -2.0 * math.log(uniform(stream)):
                return math.copysign(_TAIL + excess, x)
            continue
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            break
        x, layer = _place(np.int64(_bits(stream)))
    return x


@inlined
def normal(stream: Stream) -> float:
    """Draw from N(0, 1)."""
    x, layer = _place(np.int64(_bits(stream)))
    if abs(x) < _EDGES[layer + 1]:
        return x
    return _normal_at_edge(stream, x, layer)


@kernel
def normals(stream: Stream, n: int) -> Floats:
    """n draws of N(0, 1)."""
    out = np.empty(n)
    counter = stream[0]
    stream[0] = counter + np.uint64(n) * _GOLDEN
    for i in range(n):  # the counter stays in a register; one draw in 70 needs more numbers
        counter += _GOLDEN
        x, layer = _place(np.int64(_mix(counter)))
        out[i] = x if abs(x) < _EDGES[np.uint64(layer + 1)] else _normal_at_edge(stream, x, layer)
    return out


@kernel
def log_gamma(stream: Stream, shape: float) -> float:
    """The log of a G(shape, 1) draw, which stays finite for the smallest shapes."""
    if not 0.0 < shape < np.inf:
        raise ValueError("a gamma draw needs a positive, finite shape")
    boost = 0.0
    if shape < 1.0:
        boost = math.log(uniform(stream)) / shape
        shape += 1.0
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        x = normal(stream)
        v = (1.0 + c * x) ** 3
        if v <= 0.0:
            continue
        u = uniform(stream)
        if u < 1.0 - 0.0331 * x**4 or math.log(u) < 0.5 * x * x + d * (1.0 - v + math.log(v)):
            return math.log(d * v) + boost
