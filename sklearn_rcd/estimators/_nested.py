"""Nested parameters on a part that is left at its default, or given by name."""

from contextlib import suppress
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator


class NestedDefault(BaseEstimator):
    """Makes ``part__x`` work although the parameter `_part_name` holds no estimator yet."""

    _part_name: ClassVar[str]

    def _make_part(self, given: Any) -> BaseEstimator:
        """Return the estimator that the parameter's value stands for."""
        raise NotImplementedError

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, with those of a default part if `deep`."""
        params = super().get_params(deep)
        given = params[self._part_name]
        if deep and not isinstance(given, BaseEstimator):
            # A wrong value is reported by fit.
            with suppress(TypeError, ValueError):
                nested = self._make_part(given).get_params()
                params.update({f"{self._part_name}__{key}": nested[key] for key in nested})
        return dict(params)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one turns a default part into the object it stands for."""
        name = self._part_name
        given = params.get(name, getattr(self, name))
        is_nested = any(key.startswith(f"{name}__") for key in params)
        if is_nested and not isinstance(given, BaseEstimator):
            params[name] = self._make_part(given)
        super().set_params(**params)
        return self
