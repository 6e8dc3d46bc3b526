"""Filter expressions: a subset of CEL, evaluated over columns for the whole catalogue at once."""
