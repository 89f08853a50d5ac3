"""Heat penetration factors and the General Method's F, from the readings alone. `run.py` reads from the top down."""
