"""The background trainer. Start with `trainer.run_job`, which is one run from end to end."""
