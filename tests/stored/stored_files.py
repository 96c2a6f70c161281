"""Opening the stored files."""

import gzip
import io
import pickle
from pathlib import Path

FOLDER = Path(__file__).parent


def content(name):
    return gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes())


class Spline:
    """Holds what the `PPoly` of SciPy 1.17 pickled, which later versions cannot open."""

    def __setstate__(self, state):
        self.c, self.x = state[1]["_c"], state[1]["_x"]


class WithoutSciPy(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("scipy."):
            return Spline if name == "PPoly" else None
        return super().find_class(module, name)


def loads(stored):
    """Open a pickle of an old release, whichever SciPy is installed."""
    return WithoutSciPy(io.BytesIO(stored)).load()


def load(name):
    return loads(content(name))


class OnlyPublic(pickle.Unpickler):
    def find_class(self, module, name):
        path = f"{module}.{name}"
        if path.startswith("scipy") or (path.startswith("sklearn_rcd") and "._" in path):
            raise pickle.UnpicklingError(f"The pickle names {path}.")
        return super().find_class(module, name)


def loads_public(stored):
    """Open a pickle, but refuse our private names and all of SciPy's."""
    return OnlyPublic(io.BytesIO(stored)).load()
