"""Measuring accuracy: the replay of a real log, and the paper's testbench."""
