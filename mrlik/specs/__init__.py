"""TOML specs, MARK decks and saved results, in and out."""
