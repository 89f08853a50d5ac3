"""An experiment in SI units, as the model and the reports see it."""
