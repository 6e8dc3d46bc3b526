"""Use cases. Each owns its transaction, and returns what the API sends."""
