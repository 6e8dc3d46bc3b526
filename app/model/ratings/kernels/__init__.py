"""Compiled building blocks of the filter and the E-step. `reference` states them in numpy."""
