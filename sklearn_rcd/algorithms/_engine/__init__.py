"""How searches reach a test: batches, caches, workers and the deadline."""

from sklearn_rcd._deadline import OutOfTime
from sklearn_rcd.algorithms._engine._cache import BoundedCache
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.algorithms._engine._requests import Ask, Row, query
from sklearn_rcd.algorithms._engine._tester import Search, Tester
