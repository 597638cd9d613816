from .catalog import MODELS as MODELS, UPDATERS as UPDATERS
from .interface import (
    QUANTISERS as QUANTISERS,
    Block as Block,
    Memory as Memory,
    Model as Model,
    Predictor as Predictor,
    Updater as Updater,
)
from .laboratory import Results as Results, compare_models as compare_models
from .macroblocks import MacroblockTable as MacroblockTable
from .models.fitted import FittedModel as FittedModel, Law as Law
