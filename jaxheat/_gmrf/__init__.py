"""The paper's prior: a Gaussian Markov random field, truncated to the admissible set Q."""
