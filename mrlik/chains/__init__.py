"""Hidden Markov chains as pure arrays: the forward pass and the filter. Knows no family."""
