from .finding import find_settings as find_settings
from .goal import Goal as Goal, parse_goal as parse_goal
from .probes import Prober as Prober
from .request import Request as Request, make_search as make_search
from .results import Answer as Answer, Probe as Probe, answers_json as answers_json
from .samples import Sampling as Sampling
from .store import STORE_NAME as STORE_NAME, open_probes as open_probes
