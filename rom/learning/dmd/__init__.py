"""Dynamic mode decomposition (DMD).

`fit.py` takes eigenvalues and modes from `spectra.py` or from `optimised.py`, fits their amplitudes, and returns the
`DynamicModes` of `modes.py`. `parametric.py` fits one DMD to many solves, and regresses their amplitudes.
"""
