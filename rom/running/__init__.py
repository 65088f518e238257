"""Running full solves, and keeping them.

`solves.py` names each solve by its content, and gives those that are not on disk to `workers.py`. That runs them here,
on local processes or on a Dask cluster, where `sealed.py` makes sure that the same release runs them.
"""
