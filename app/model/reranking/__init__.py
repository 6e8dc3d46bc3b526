"""From scores to a list: the best, a varied choice, a random draw, or the most telling."""
