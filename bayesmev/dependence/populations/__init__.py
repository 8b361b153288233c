"""Storm populations: the search for a rare one, and the law of one that has few storms."""
