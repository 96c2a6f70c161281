"""Where to put the nodes and edges of a picture, and the picture as SVG."""

from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._drawing._layout import is_legible, shorten
from sklearn_rcd.graphs._drawing._svg import write_svg
