"""Losses: how often each size is passed, the answers made of that, and sets of simulated storms."""
