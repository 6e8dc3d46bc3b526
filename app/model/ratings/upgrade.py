"""The rating model's part of reading format 1: see `app.model.upgrade`."""

import numpy as np

from app.model.records import Arrays, renamed

_CALIBRATION = {
    "bend": "curvature",
    "contrast": "sensitivity",
    "log_spread": "log_variance_scale",
    "spread_power": "variance_power",
    "spread_tilt": "variance_slope",
}
_PATHS = {
    **{f"ratings.readout.{old}": f"ratings.calibration.{new}" for old, new in _CALIBRATION.items()},
    "ratings.readout": "ratings.calibration",
    "ratings.dynamics.offset_variances": "ratings.dynamics.bias_variances",
    "ratings.dynamics.offset_times_us": "ratings.dynamics.bias_times_us",
}
_ADDED: Arrays = {
    "ratings.dynamics.known_gap_steps": np.array(np.inf),
    "ratings.iterations_left": np.array(0),
}


def from_format_1(arrays: Arrays) -> Arrays:
    return renamed(arrays, _PATHS) | _ADDED
