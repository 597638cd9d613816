from .objective import read_objective as read_objective
from .panel import read_panel as read_panel
from .results import Opinions as Opinions, score_panel as score_panel
