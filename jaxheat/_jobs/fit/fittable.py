"""The reasons why a valid experiment cannot be fitted, checked before anything compiles."""

from jaxheat._checks.rivals.logs import refuse_uninformative_readings
from jaxheat._experiment.description.description import Description
from jaxheat._runtime.errors import InputError


def check_fittable(description: Description) -> None:
    for number, run in enumerate(description.runs, 1):
        if run.readings is None:
            raise InputError(
                f"{description.source}: run.{number}.log: this run has no readings. Add its `log`, or pass --data."
            )
    if description.prior.is_fixed(description) and not any(
        quantity.inferred for quantity in description.quantities().values()
    ):
        raise InputError(
            f"{description.source}: conductivity.atmospheric: every quantity is exact, so there is nothing to "
            "infer. Remove this key, or give it a ±."
        )
    refuse_uninformative_readings(description)
