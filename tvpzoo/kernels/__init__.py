"""Numba kernels. They know arrays and nothing of PyMC. Private to the package.

The coefficient kernels share one notation::

    y_t = sum_j x_tj (beta_j + s_j z_tj) + N(0, 1 / w_t)
    z_tj = z_(t-1)j + sd_tj u_tj,    u_tj ~ N(0, 1)

======== ======== ====================================================================
X        (T, p)   regressors
y, w     (T,)     response and precision; w is zero where y is missing
dynamic  (d,)     the columns of X that have a path
sd, u    (T, d)   scale and standardised value of each increment of z. The first row
                  holds z_0 as well, so under a plain random walk its sd is sqrt(2)
log_var  (p + d,) log prior variance of (beta, s), -inf where a coefficient is excluded
raw      (p + d,) (beta, s) in units of their prior standard deviations
======== ======== ====================================================================

s is the signed root of theta. Holding (log_var, raw) keeps every digit of a coefficient whose
variance is too small for a float.
"""
