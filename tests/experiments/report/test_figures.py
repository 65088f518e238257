from types import SimpleNamespace

import pytest

from experiments.report.figures import _without_layout_tables


@pytest.mark.parametrize("private", [{}, {"_drop_tables_default": ("DSIG",)}])
def test_a_private_list_of_fonttools_that_has_changed_is_left_alone(monkeypatch, private):
    options = SimpleNamespace(**private)
    monkeypatch.setattr("fontTools.subset.Options", options)
    with _without_layout_tables():
        assert vars(options) == private
