"""Block maxima and their strings, for clusters in time: their extremes, model and law."""
