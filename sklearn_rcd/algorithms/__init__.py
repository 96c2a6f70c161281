"""The searches, on integer nodes. Nothing here is public: use the estimators."""

__all__: list[str] = []
