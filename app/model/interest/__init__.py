"""The interest filter: Kalman filters that observe every event. See docs/interest.md."""
