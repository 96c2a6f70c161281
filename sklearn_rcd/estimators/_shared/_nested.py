"""Nested parameters on a part that is left at its default, or given by name."""

from contextlib import suppress
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator


class NestedDefault(BaseEstimator):
    """Makes ``part__x`` work although a parameter in `_part_names` holds no estimator yet."""

    _part_names: ClassVar[tuple[str, ...]]

    def _make_part(self, name: str, given: Any) -> BaseEstimator:
        """Return the estimator that the parameter's value stands for."""
        raise NotImplementedError

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters, with those of a default part if `deep`."""
        params = super().get_params(deep)
        for name in self._part_names:
            # A subclass's own constructor may not have the parameter.
            if deep and name in params and not isinstance(params[name], BaseEstimator):
                # A wrong value is reported by fit.
                with suppress(TypeError, ValueError):
                    nested = self._make_part(name, params[name]).get_params()
                    params.update({f"{name}__{key}": nested[key] for key in nested})
        return dict(params)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one turns a default part into the object it stands for."""
        # One part at a time, since the default of a later part may depend on an earlier one.
        for name in self._part_names:
            own = {key: params.pop(key) for key in list(params) if key.split("__")[0] == name}
            given = own.get(name, getattr(self, name))
            if own.keys() - {name} and not isinstance(given, BaseEstimator):
                own[name] = self._make_part(name, given)
            super().set_params(**own)
        super().set_params(**params)
        return self
