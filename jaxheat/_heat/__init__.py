"""The forward model: the heat equation with compression heating, by Crank–Nicolson in a `jax.lax.scan`.

    solver              start here: `temperatures(plan, conditions)`, and the scan over time
    conditions, plan    its inputs: what may depend on unknowns, and the fixed discretisation of one run
    steps, stencil      where the time steps lie, and interpolation in time and pressure
    medium, variation   the material in terms of the potential temperature θ, and how k follows T
    space               the interface that `solver` needs of a body. `separable` and `elements/` implement it
    separable           a body whose faces are all alike. `crank_nicolson` has its step, and `body` its linear solve
    modal               one axis of such a body as Galerkin modes; `finite_difference` has the paper's points instead
    wall, wall_modes    a wall around it: its step, and its modes
    elements/           any other body, by spectral elements
    batching            keeps `vmap`'s axis last

The solver is called for one set of parameters. Inside it, every array that may vary ends in a batch axis.
A *rise* is a temperature above its initial value, and a *compaction* is a length at atmospheric pressure over that
length now. docs/methods.md has the maths.
"""
