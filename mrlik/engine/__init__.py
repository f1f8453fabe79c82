"""The compiled likelihood, the optimiser and the parameter count. NumPy in, NumPy out."""
