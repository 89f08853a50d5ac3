"""Heat penetration factors (Ball's f and j) and the General Method's F, from the readings alone.

run.py is the top, and curve.py analyses one probe. It uses stages.py for the retort's cycle, faulty.py for bad readings
and straight.py for the semilog lines. text.py and report.py write the results.
"""
