"""The causes that no tolerance covers, with a file for each."""

from jaxheat._doubts.causes.ends import Ends
from jaxheat._doubts.causes.heat_transfer import Film, HeatTransfer
from jaxheat._doubts.causes.outside import Outside
from jaxheat._doubts.causes.wall import UnstatedWall
from jaxheat._doubts.doubt import Doubt

DOUBTS: tuple[type[Doubt], ...] = (Ends, UnstatedWall, Outside, HeatTransfer, Film)
