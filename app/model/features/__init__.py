"""The features that a score adds up. Each file defines one group, and `registry` lists them."""
