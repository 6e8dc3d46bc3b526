"""Reads of the model: lists, predictions and audiences."""
