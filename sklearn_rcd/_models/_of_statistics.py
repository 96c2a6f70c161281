"""The models that go with the statistics of a Gaussian reading."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from sklearn_rcd._features import SplineBasis
from sklearn_rcd._models._across_groups import AcrossGroups
from sklearn_rcd._models._gaussian import GaussianModels
from sklearn_rcd._models._general import GeneralModels
from sklearn_rcd._models._moments import MomentModels
from sklearn_rcd._models._protocol import Link, LocalModels
from sklearn_rcd._models._ranks import RankModels
from sklearn_rcd._models._rows import Curves, RowModels
from sklearn_rcd._scores import BlockScores, gaussian_scores
from sklearn_rcd._statistics import Correlations, GaussianStatistics


def gaussian_models(statistics: GaussianStatistics) -> LocalModels:
    """Model from the moments where those suffice, and otherwise from the rows."""
    if statistics.form.is_general:
        return GeneralModels(statistics, gaussian_models)
    if statistics.pooled is not None:
        within = gaussian_models(replace(statistics, pooled=None))
        return AcrossGroups(within, gaussian_models(statistics.pooled))
    schema, rows, encoding = statistics.schema, statistics.rows, statistics.encoding
    margins, joint, latents = encoding.margins, statistics.joint, statistics.latents
    of_numbers = replace(schema, levels=(None,) * len(schema.levels), ordered=())
    inner: GaussianModels | RowModels
    if statistics.is_tall:
        inner = MomentModels(statistics, curves_of(statistics))
    elif rows is not None:
        inner = RowModels(
            rows.schema, rows, statistics.form.is_curved, curves_of(statistics), margins
        )
    else:
        assert isinstance(joint, Correlations)
        inner = GaussianModels(of_numbers if margins else schema, joint)
    if margins is None:
        return inner
    of_latents = GaussianModels(of_numbers, latents) if isinstance(latents, Correlations) else None
    return RankModels(schema, margins, inner, of_latents, statistics.gives_means)


def curved_links(statistics: GaussianStatistics, links: Sequence[Link]) -> list[bool]:
    """Tell whether each link needs a curve."""
    curves = curves_of(statistics)
    return [curves is not None and x in curves(y, [x, *held]) for x, y, held in links]


def curves_of(statistics: GaussianStatistics) -> Curves | None:
    return _Curves(statistics) if statistics.encoding.bases else None


class _Curves:
    """The splines that the score keeps. Models are sent to workers, so this must pickle."""

    def __init__(self, statistics: GaussianStatistics) -> None:
        self._statistics = statistics
        # A prediction has no use for the caution that keeps false edges out of a graph.
        scores = gaussian_scores(replace(statistics, evidence=None), has_credit=False)
        assert isinstance(scores, BlockScores)
        self._family = scores.family

    def __reduce__(self) -> tuple[type[Self], tuple[GaussianStatistics]]:
        return type(self), (self._statistics,)

    def __call__(self, target: int, given: Sequence[int]) -> dict[int, SplineBasis]:
        ordered, bases = tuple(sorted(given)), self._statistics.encoding.bases
        widths = zip(ordered, self._family(target, ordered)[1], strict=True)
        return {j: bases[j].first(width - 1) for j, width in widths if width > 1 and j in bases}
