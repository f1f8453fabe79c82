"""Whole analyses that fit models of their own: JOLLY, and the abundance of residents."""
