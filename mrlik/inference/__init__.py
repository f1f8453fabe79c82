"""Only the import path that the manual gives for the JOLLY analysis. Its code is in `mrlik.analyses`."""
