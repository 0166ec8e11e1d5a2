"""A validated study as frozen arrays. This layer knows no files."""

from knockon.portfolio.book import Facilities, Firms
from knockon.portfolio.factors import Factors
from knockon.portfolio.links import LinkKind, Links
from knockon.portfolio.migration import Migration
from knockon.portfolio.portfolio import Portfolio

__all__ = ["Facilities", "Factors", "Firms", "LinkKind", "Links", "Migration", "Portfolio"]
