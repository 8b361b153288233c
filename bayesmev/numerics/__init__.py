"""Special functions, normal and Student probabilities, derivatives and quasi-random points."""
