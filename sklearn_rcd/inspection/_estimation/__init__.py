"""Doubly robust estimates from a sample. Nothing here knows of graphs or learners."""

from sklearn_rcd.inspection._estimation._features import LINEAR, Features, expand, expand_all
from sklearn_rcd.inspection._estimation._gaps import MIN_GAPS, Gaps
from sklearn_rcd.inspection._estimation._instruments import instrumented_slope
from sklearn_rcd.inspection._estimation._interval import Estimate, plain_mean
from sklearn_rcd.inspection._estimation._levels import Contrast, LevelModel, find_events
from sklearn_rcd.inspection._estimation._ridge import FREE, Ridge
from sklearn_rcd.inspection._estimation._sample import (
    RARE,
    Design,
    EffectSample,
    NoVariation,
    WholeUnits,
    renumber,
)
from sklearn_rcd.inspection._estimation._slope import SlopeModel
