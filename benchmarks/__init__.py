"""Speed, accuracy beside peers, and steering. Run them from the repository's root."""
