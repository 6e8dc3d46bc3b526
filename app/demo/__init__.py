"""An invented film service, for `driftrec demo`."""
