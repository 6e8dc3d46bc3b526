"""A conditional logit over the features: its training set, its fit, and its scores."""
