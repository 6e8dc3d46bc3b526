"""The paper's experiment: draw ratings from its model, and see which methods find the truth.

`world` generates, `kalman` and `baselines` fit, `scores` compares, and `experiment` runs them all.
"""
