"""The rating model: the paper's collaborative Kalman filter, and what real logs need beside it.

    rating = mean + item offset + item factors · taste(t) + user offsets(t) + noise

Start with `reference`, which states the filter and the smoother in plain numpy.
"""
