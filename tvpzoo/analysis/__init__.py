"""What users do with a model and its fit. The package exports the public functions."""
