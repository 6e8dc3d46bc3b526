"""Accuracy beside other recommenders, under the protocol of `driftrec evaluate`."""
