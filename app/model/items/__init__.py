"""What is known of items, whoever asks: learned at a retrain, or counted as events arrive."""
