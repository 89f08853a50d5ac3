"""The prior of Capistrán and Infante del Río: a Gaussian Markov random field (GMRF), truncated to a set Q.

    p(u | σ2) = N(u; μ, σ2² A⁻¹) · 1_Q(u) / Z0(σ2),        u = ln k at knots 1 to n

The code works in v = u − u0 and s = σ2 τ, where τ is the time between knots. docs/methods.md has the maths.

    admissible_set      Q (the bounds H4 and H5) and the Gaussian's energy; `setting` has the numbers that fix them
    distributions       the masked GMRF as NumPyro distributions; `sites` samples them in the model
    support             a bijection onto Q, for kernels that need no mask
    auxiliary_draws     the exchange step: its auxiliary draw, and the factor that cancels Z0
    rejection           exact draws, by rejection from `cell_envelope` or `mode_envelope`
    tables              the table of Z0, for kernels that make no auxiliary draw; `hermite` interpolates it
    marginal            σ2 integrated out, and drawn again afterwards
"""
