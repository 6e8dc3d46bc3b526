"""An invented film service and an invented shop, for `driftrec demo`."""
