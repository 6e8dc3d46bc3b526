"""The words every layer shares: events, items, their values and what can go wrong with them."""
