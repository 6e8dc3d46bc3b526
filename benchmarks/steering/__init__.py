"""Whether `questions`, `explore` and `boost` do what they promise, on generated users."""
