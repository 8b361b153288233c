"""Events, probabilities, return levels and the estimates that carry them."""
