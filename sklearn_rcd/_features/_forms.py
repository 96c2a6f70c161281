"""What the numbers of a table can be taken for."""

from typing import NamedTuple


class Form(NamedTuple):
    """One way to turn the numbers of a table into features."""

    id: str
    """What stored fits call it, so it must never change."""
    name: str
    """What messages and tables call it."""
    is_ranked: bool = False
    is_latent: bool = False
    is_curved: bool = False
    is_general: bool = False


AS_GIVEN = Form("as_given", "values as given")
NORMAL_SCORES = Form("normal_scores", "normal scores", is_ranked=True)
LATENT = Form("latent", "cuts of latent Gaussians", is_ranked=True, is_latent=True)
CURVES = Form("curves", "curves", is_curved=True)
RANKED_CURVES = Form("ranked_curves", "curves of normal scores", is_ranked=True, is_curved=True)
CATEGORIES = Form("categories", "categories")
GENERAL = Form("general", "general shapes", is_ranked=True, is_general=True)

FORMS = {
    form.id: form
    for form in (AS_GIVEN, NORMAL_SCORES, LATENT, CURVES, RANKED_CURVES, CATEGORIES, GENERAL)
}
"""Every form that a fit may store, by its id."""

# These only describe the columns of `RandomFourier` and of an oracle, so no fit stores them.
SMOOTH = Form("smooth", "any smooth relation")
NOT_READ = Form("not_read", "not read")
