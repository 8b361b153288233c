"""From a dependence model to a fitted one, by either engine."""
