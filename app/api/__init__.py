"""HTTP. Routes translate requests for `app.service`, and do nothing else."""
