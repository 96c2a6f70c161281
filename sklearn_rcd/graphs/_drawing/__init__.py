"""Where to put the nodes and edges of a picture, how to style them, and the picture as SVG."""

from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._drawing._layout import is_legible, shorten
from sklearn_rcd.graphs._drawing._picture import compose
from sklearn_rcd.graphs._drawing._style import Stroke, Style, style_by_difference, style_by_strength
from sklearn_rcd.graphs._drawing._svg import TOO_LARGE, write_svg
