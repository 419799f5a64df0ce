"""ASIS (Yu and Meng 2011): redraw theta_j and beta_j given the centred path beta_jt.

The path stays where it is, so no data are needed. Its increments are s sd u, so everything is
computed from u and ratios of scales.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, kernel
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.law import Law, upper_bound
from tvpzoo.kernels.random import log_gamma, normal


@kernel
def interweave(
    stream: Stream,
    dynamic: Ints,
    sd: Floats,
    u: Floats,
    log_var: Floats,
    raw: Floats,
    law: Law,
    rigid: bool,
) -> Floats:
    """Update log_var and raw in place, and return the u that keeps every path the same."""
    (T, d), p = u.shape, len(raw) - len(dynamic)
    squares, ratio = np.zeros(d), np.ones(d)
    for t in range(T):
        for k in range(d):
            squares[k] += u[t, k] * u[t, k]
    for k in range(d):
        i = p + k
        if raw[i] == 0.0 or squares[k] == 0.0 or log_var[i] == -np.inf:
            continue
        if rigid:  # theta ~ IG(c, c e^loc) is conjugate
            log_scale = np.logaddexp(
                math.log(law[1]) + law[2], log_var[i] + math.log(0.5 * squares[k])
            )
            new = log_scale - log_gamma(stream, law[1] + 0.5 * T)
            if new < upper_bound(law):
                ratio[k], log_var[i] = math.exp(0.5 * (log_var[i] - new)), new
        else:
            old = 2.0 * math.log(abs(raw[i]))
            new = log_gig(stream, 0.5 - 0.5 * T, old + math.log(squares[k]), 0.0)
            ratio[k] = math.exp(0.5 * (old - new))
            raw[i] /= ratio[k]
    out = np.empty((T, d))
    for t in range(T):
        for k in range(d):
            out[t, k] = u[t, k] * ratio[k]
    for k in range(d):
        # beta_j1 is the sum of beta_j and the first increment. In standard units that fixes one
        # direction in their plane, and the direction across it is N(0, 1).
        i, j = p + k, dynamic[k]
        if raw[i] == 0.0 or min(log_var[i], log_var[j]) == -np.inf:
            continue
        angle = math.atan(raw[i] * sd[0, k] * math.exp(0.5 * (log_var[i] - log_var[j])))
        cosine, sine = math.cos(angle), math.sin(angle)
        along, across = cosine * raw[j] + sine * out[0, k], normal(stream)
        raw[j], out[0, k] = cosine * along - sine * across, sine * along + cosine * across
    return out
