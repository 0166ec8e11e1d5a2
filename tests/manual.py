"""The manual's pages, and the commands printed in them."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```", re.MULTILINE | re.DOTALL)


def console_commands(page):
    blocks = [text for language, text in BLOCK.findall(page.read_text()) if language == "console"]
    return [shlex.split(line, comments=True) for text in blocks for line in text.splitlines()]
