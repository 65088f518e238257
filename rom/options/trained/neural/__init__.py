"""The reducer neural: a multilayer perceptron for European prices.

`offline.py` takes labelled points from `samples.py` and any hyperparameters from `search.py`, and trains the
scikit-learn network of `regressor.py`. `online.py` holds its features, and the forward pass from the saved weights.
"""
