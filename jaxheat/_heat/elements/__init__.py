"""Cubic spectral elements, for bodies with unlike faces, layers, a bore or a heater.

mesh                one axis as a row of elements, in coordinates that depend on no unknown
geometry            a mesh at the body's sizes: radii, volumes and areas
assembly            the heat capacity of each node, and the conductances between nodes
line_solve          heat flow along one axis, and its implicit solve
crank_nicolson      the time step, split into axes by Douglas's alternating directions
"""
