"""From a model to its steps, and from the steps to a fit. Private to the package."""
