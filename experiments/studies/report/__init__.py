"""A study's figures, tables and report.

`study_figures.py` lists the figures, which `study_curves.py` and `study_fields.py` draw. `study_latex.py` sets the
tables for a paper. `study_report.py` makes report.md, which opens with `study_findings.py`, and compares a published
study in `study_paper.py`. All take their wording from `names.py`.
"""
