"""What the private classes of old pickles load as. None outlives the loading."""

from typing import Any, NamedTuple

from sklearn_rcd._features import FORMS, NORMAL_SCORES
from sklearn_rcd._reading import Reading
from sklearn_rcd.ci_tests import MixedLikelihoodRatio


class Record:
    """The attributes of an old object, without their leading underscores."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name.lstrip("_"): value for name, value in state.items()})


class FormRecord(NamedTuple):
    """What 0.2.0 called a reading. Its name is that of one of today's forms."""

    name: str
    of_numbers: type
    beside_categories: type | None
    handicap: float


class NamedForm:
    """Version 0.3.0 knew a form by its wording."""

    def __new__(cls, name: str, *flags: bool) -> Any:
        ids = {
            "values as given": "as_given",
            "normal scores": "normal_scores",
            "cuts of latent Gaussians": "latent",
            "curves of normal scores": "ranked_curves",
        }
        return FORMS[ids.get(name, name)]


class RankedMixed(MixedLikelihoodRatio):
    """Makes the test that took over from this one, so that an unfitted one still ranks."""

    def __new__(cls, **parameters: Any) -> Any:
        return MixedLikelihoodRatio(**{"reading": Reading(NORMAL_SCORES), **parameters})
