"""The paper's prior: a Gaussian Markov random field for ln k, truncated to the admissible set Q."""
