"""The dependence of ``assess``: the copula of a smoothed conditional model, one law a draw."""
