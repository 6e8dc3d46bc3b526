"""Changing the event log: recording, correcting, erasing and merging."""
