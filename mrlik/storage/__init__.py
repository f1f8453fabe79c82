"""Results as JSON: the form in which they are saved, and the checkpoints of a long run."""
