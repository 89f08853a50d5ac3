"""From an experiment file and its logs to a `Description`, which the model and the reports use.

`schema.toml_text` reads the file as a document of plain tables, and `schema.validate` parses that into a `Spec`.
`build.parse` opens the logs and builds the `Description` as it was typed. `tolerances.with_tolerances` then gives every
value without a ± its ordinary uncertainty. An `Experiment` holds both, and `stored` keeps one in a result.

    schema/       what a file may say: its keys, units, limits and default priors
    readings/     from a log's table to the readings and drives that are fitted
    description/  the experiment in SI units
    tolerances/   the uncertainties that a file leaves unstated
    priors/       the priors on k that a file can name
    solvers/      the numerical methods that a file can name
    process/      a process to predict, and what it takes from a fit
"""
