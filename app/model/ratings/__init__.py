"""The rating model: the paper's collaborative Kalman filter, and what real logs need beside it.

    rating = mean + item bias + item factors · taste(t) + user biases(t) + noise

Start with `reference`, which states the filter and the smoother in plain numpy. `filter` and
`predictor` serve; `fit` trains, by `estep` and `em`. `docs/glossary.md` maps the paper's symbols.
"""
