"""TOML specs, and the opening of saved results."""
