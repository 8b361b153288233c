"""Mathematics that knows nothing of extremes: the array namespace, the tape and its kernel,
bijections, the optimiser and special functions.
"""
