"""A validated study as frozen arrays. This layer knows no files."""

from knockon.study.book import Facilities, Firms
from knockon.study.factors import Factors
from knockon.study.links import LinkKind, Links
from knockon.study.migration import Migration
from knockon.study.portfolio import Portfolio

__all__ = ["Facilities", "Factors", "Firms", "LinkKind", "Links", "Migration", "Portfolio"]
