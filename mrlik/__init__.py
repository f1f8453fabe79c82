"""Capture-recapture analysis."""
