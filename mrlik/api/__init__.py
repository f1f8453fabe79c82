"""What users hold: `Model`, `Fit` and `ModelSet`. Each method is a call to a package below."""
