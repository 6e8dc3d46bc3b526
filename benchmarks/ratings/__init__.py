"""The rating model alone, trained and replayed in memory."""
