"""Draws and fitted curves as a summary, warnings and files."""
