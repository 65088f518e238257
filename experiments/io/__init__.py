"""Reading and writing files.

A table is read in three steps, under the flags in `reading.py`:

1. `table.py` finds the header and rows: in text that `files.py` decodes, or by `workbook.py` and `number_formats.py`.
2. `columns.py` gives its columns our `names.py` through `matching.py`. It parses them with `cells.py`, `tenors.py` and
   the units of `remarks.py`, and keeps each bad row's cause.
3. A reader gives them a meaning: `book.py`, with `pairs.py` and `positions.py`; `scenarios.py`; or `schedules.py`, with
   `wide_rates.py`, for rates and dividends. `headings.py` and `summaries.py` check for unknown units and for totals,
   and `underlyings.py` for mixed names, by `symbols.py` and `roots.py`. Quotes are read in `experiments.quotes`.

`toml.py` reads settings. `output.py` formats priced rows, and `files.py` writes text and the rows of `records.py`.
"""
