"""Fits, model sets, and everything concluded from them."""
