"""Spectral elements, for bodies with unlike faces, layers, a bore or a heater."""
