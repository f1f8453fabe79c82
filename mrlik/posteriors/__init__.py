"""Posteriors by NumPyro's NUTS: priors, the sampler, and draws of what a fit estimates."""
