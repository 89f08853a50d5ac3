"""The causes that are weighed on the readings, with a file for each."""

from jaxheat._doubts.causes.ends import Ends
from jaxheat._doubts.causes.heat_transfer import HeatTransfer
from jaxheat._doubts.causes.lag import Lag
from jaxheat._doubts.causes.outside import Outside
from jaxheat._doubts.causes.position import Position
from jaxheat._doubts.causes.start_time import StartTime
from jaxheat._doubts.causes.temperature import Temperature
from jaxheat._doubts.causes.wall import UnstatedWall
from jaxheat._doubts.doubt import Doubt

DOUBTS: tuple[type[Doubt], ...] = (Ends, UnstatedWall, Position, Lag, Temperature, StartTime, Outside, HeatTransfer)
