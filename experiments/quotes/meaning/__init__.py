"""From quote files to Quotes. Nothing ambiguous is guessed, and each quote left out keeps its reason."""

from experiments.quotes.meaning.files import Source, read_quotes

__all__ = ["Source", "read_quotes"]
