"""The choice of how to read a table, returned as one immutable value."""

from sklearn_rcd._reading._choice import choose_reading
from sklearn_rcd._reading._decision import Reading
