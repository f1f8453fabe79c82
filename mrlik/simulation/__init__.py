"""Simulated and expected data, planned studies, and seeded replicates."""
