"""Load, weather and prices, from files or from a seed."""
