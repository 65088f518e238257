"""This project's tasks in QuantLib's terms, each with the settings that an expert would try.

`terms.py` translates dates, models and instruments. On those, `fourier.py` offers the engines for European prices and
fits, `grids.py` finite differences for one price, and `surfaces.py` many prices from few solves.
"""
