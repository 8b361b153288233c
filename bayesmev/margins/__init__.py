"""One variable at a time: the generalised Pareto tail, the GEV and the semiparametric margin."""
