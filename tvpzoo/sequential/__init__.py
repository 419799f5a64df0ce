"""Sequential inference: the posterior carried from one date to the next, and each date's score."""
