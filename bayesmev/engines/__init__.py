"""The maximum or the posterior of any likelihood, and whether it converged."""
