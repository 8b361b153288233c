"""Long studies and timings. ``python -m benchmarks --help`` lists them."""
