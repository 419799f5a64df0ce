"""What is kept on disk: the cache of a study, a saved model, and the formats of earlier releases."""
