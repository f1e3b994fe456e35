"""What individuals do, as a list of events and movements. The PDE, its theory and the individuals all follow it."""

from ecomodel.processes.base import Event, Flow, Movement, Process
from ecomodel.processes.handlers import LOCAL_EVENTS, PAUSES, RANGES, Registry, require_handled
from ecomodel.processes.model import Model, Species
from ecomodel.processes.rates import TINY_DENSITY, Rates
