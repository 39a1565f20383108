"""The text of each kind of result."""

import html
from collections.abc import Callable
from functools import singledispatch
from typing import Any

from jaxtail.presentation import backtest, check, dependence_class, diagnostics, fit, posterior, prediction, validation
from jaxtail.presentation.text import paragraph

_TEXTS: list[Callable[[Any], str]] = [
    fit.summarise,
    posterior.posterior_text,
    backtest.validation_text,
    dependence_class.class_test_text,
    *(validation.comparison_text, check.check_text, validation.goodness_text, validation.scores_text),
    *(prediction.risk_text, prediction.risks_text, prediction.prediction_text),
    *(diagnostics.diagnosis_text, diagnostics.coefficients_text, diagnostics.conditional_text),
]

text_of = singledispatch(object.__repr__)
for _text in _TEXTS:
    text_of.register(_text)  # By the type of its argument.


def html_of(text: str) -> str:
    """For a notebook: tables and headings stay aligned, and paragraphs wrap."""

    def block(text: str) -> str:
        is_prose = "\n" not in text or paragraph(text) == text
        return f"<p>{html.escape(text)}</p>" if is_prose else f"<pre>{html.escape(text)}</pre>"

    blocks = "".join(map(block, text.split("\n\n")))
    return f'<div class="tex2jax_ignore mathjax_ignore" style="max-width: 60em">{blocks}</div>'
