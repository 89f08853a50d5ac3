"""TOML and tables, checked and turned into one description in SI units."""
