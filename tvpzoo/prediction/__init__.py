"""The one simulator of outcomes, which serves `tz.forecast`, `tz.backtest` and `tz.simulate`.

`states` carries each draw's coefficients and variances over a span of dates. `simulator` then draws
the outcomes along a `Course`, and feeds each back as a lag. The three differ only in their span and
their courses, which they get from the model's structure.
"""
