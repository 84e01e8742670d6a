"""The status page: one HTML document, with no script and nothing to fetch."""

from .render import BLOCKS_DRAWN, HEADERS, render

__all__ = ["BLOCKS_DRAWN", "HEADERS", "render"]
