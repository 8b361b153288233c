"""PyMC models built on bayesmev's distributions, to copy and change. Each file also runs."""
