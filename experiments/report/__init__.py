"""What the figures and tables of every command share.

`figures.py` opens a figure, gives each method its colour, and writes the files. `axes.py` adds log axes, titles and
legends. `tables.py` formats rows as Markdown, and text for LaTeX.
"""
