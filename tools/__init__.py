"""Commands that maintain and publish the book. The Makefile calls them."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
