"""A trained model's file.

`file.py` saves a model, and on loading checks its header and arrays, which `archive.py` takes out of the .npz.
"""
