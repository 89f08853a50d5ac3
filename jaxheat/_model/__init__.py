"""An experiment as a NumPyro model: the only statement of the posterior. docs/methods.md has the mathematics.

numpyro_model.py         the NumPyro model: priors → solver → likelihood
likelihood.py, noise.py  each probe's readings, and the Kalman filter that gives their density
averaging.py             long logs as means over blocks
discretise.py            a run → the solver's inputs, with inputs.py, forcing.py, delay.py and tables.py
material.py              a sample → the solver's medium, with water_like.py
resolution.py            the choice of mesh and time steps: refinement.py searches, and trials.py estimates errors
intervention.py          lets NumPyro's `condition` and `do` set k
"""
