"""The kinds of model. Each answers the questions of `Structure` and of `Dated` in its own way."""
