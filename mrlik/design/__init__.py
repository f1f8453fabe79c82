"""From formulas and PIMs to the design that the engine fits."""
