"""MARK's batch decks, in and out, and its names for things."""
