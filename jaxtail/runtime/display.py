"""How a result finds its text."""

import html
from typing import TYPE_CHECKING

from jaxtail.presentation.text import paragraph

if TYPE_CHECKING:
    pass


class Displayed:
    """Shows a result's text in a notebook: tables and headings stay aligned, and paragraphs wrap."""

    def _repr_html_(self) -> str:
        def block(text: str) -> str:
            is_prose = "\n" not in text or paragraph(text) == text
            return f"<p>{html.escape(text)}</p>" if is_prose else f"<pre>{html.escape(text)}</pre>"

        blocks = "".join(map(block, repr(self).split("\n\n")))
        return f'<div class="tex2jax_ignore mathjax_ignore" style="max-width: 60em">{blocks}</div>'
