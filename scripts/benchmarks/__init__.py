"""The cases of benchmark.py, one module each. Modules whose names start with an underscore are helpers.

A case has `run(repeats) -> bool`, which prints its figures beside their targets and says whether all were met.
"""
