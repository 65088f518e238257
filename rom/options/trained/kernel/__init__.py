"""The non-intrusive reducers, pod-kernel and dmd.

`offline.py` fits modes and a kernel regression to fields of prices, and `online.py` evaluates them. For an American
option, `exercise.py` first learns the exercise boundary, and `front_fixing.py` is the coordinate that holds it still.
"""
