"""Training jobs, model versions, statistics, and moving data in and out."""
