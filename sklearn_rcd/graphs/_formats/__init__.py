"""Graphs in the formats of other tools: a module per format, and the methods that call them."""

from sklearn_rcd.graphs._formats._json import decode_roles, encode_roles
from sklearn_rcd.graphs._formats._methods import FormatsMixin
from sklearn_rcd.graphs._formats._networkx import read_networkx
