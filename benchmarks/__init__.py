"""Benchmarks of accuracy and speed beside other packages. Run ``python -m benchmarks --help``.

Each public module is one table. It has a function ``run(quick)`` that returns the rows as
dictionaries, and the first line of its docstring says what it measures.
"""
