"""A logger's file, read as a table with units."""
