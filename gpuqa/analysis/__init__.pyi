from .curves import Curve as Curve
from .ratios import CurveComparison as CurveComparison, compare_curves as compare_curves
