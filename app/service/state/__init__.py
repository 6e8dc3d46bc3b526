"""What a process holds in memory, and the feed that keeps it current."""
