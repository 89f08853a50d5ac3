"""Temperatures for a given k."""
