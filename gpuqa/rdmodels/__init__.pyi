from .catalog import MODELS as MODELS, UPDATERS as UPDATERS
from .interface import (
    MACROBLOCK_SAMPLES as MACROBLOCK_SAMPLES,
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
from .models.hybrid import HYBRID as HYBRID
from .ranking import MEASURES as MEASURES, best_models as best_models
from .streams import (
    EXACT as EXACT,
    QUALITY_COLUMNS as QUALITY_COLUMNS,
    even_spending_ratio as even_spending_ratio,
)
