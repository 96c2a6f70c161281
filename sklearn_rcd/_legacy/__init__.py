"""Pickles of versions 0.1.0 and 0.2.0, which are converted as they load."""

from sklearn_rcd._legacy._modules import register_old_modules
from sklearn_rcd._legacy._states import upgrade_state
from sklearn_rcd.ci_tests import STATE_UPGRADES


def install() -> None:
    """Let `pickle` find every old class, and have each old test converted."""
    register_old_modules()
    STATE_UPGRADES.append(upgrade_state)
