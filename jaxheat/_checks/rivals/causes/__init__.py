"""The causes that no tolerance covers, with a file for each."""

from jaxheat._checks.rivals.causes.ends import Ends
from jaxheat._checks.rivals.causes.heat_transfer import Film, HeatTransfer
from jaxheat._checks.rivals.causes.outside import Outside
from jaxheat._checks.rivals.causes.wall import UnstatedWall
from jaxheat._checks.rivals.doubt import Doubt

DOUBTS: tuple[type[Doubt], ...] = (Ends, UnstatedWall, Outside, HeatTransfer, Film)
