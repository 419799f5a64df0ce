"""Asks whether something other than drift explains a fit's drift. `tz.check` and `tz.sample` both do.

`working` turns each equation into a Gaussian regression that is quick to refit by maximum likelihood.
`checks` has a function for each other explanation, and `report` runs them and warns.
"""
