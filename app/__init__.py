"""driftrec: recommendations for users whose tastes change. Internal; use the command and HTTP."""
