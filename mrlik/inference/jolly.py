"""The JOLLY analysis, under the import path that the manual gives."""

from mrlik.analyses.jolly import Analysis, analyse

__all__ = ["Analysis", "analyse"]
