"""Speed and memory. Each module's ``measure(full)`` returns its figures; ``python -m benchmarks`` runs them."""
