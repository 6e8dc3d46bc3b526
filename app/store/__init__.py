"""Tables and named queries: the only layer that knows SQL. Nothing here commits."""
