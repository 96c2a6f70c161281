"""Where to put the nodes and edges of a picture, how to style them, and the picture as SVG."""

from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._drawing._highlight import edges_on_paths, with_highlight
from sklearn_rcd.graphs._drawing._layout import is_legible, shorten
from sklearn_rcd.graphs._drawing._picture import Edge, compose
from sklearn_rcd.graphs._drawing._style import (
    FOCUS,
    SIGNS,
    STABLE,
    Look,
    Style,
    describe_bases,
    style_by_difference,
    style_by_strength,
)
from sklearn_rcd.graphs._drawing._svg import TOO_LARGE, write_svg
