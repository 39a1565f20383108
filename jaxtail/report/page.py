"""Findings as one HTML page that loads nothing."""

import math
from pathlib import PurePath

from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxtail.presentation.backtest import LEVEL_KEY, TIME_KEY, time_rows
from jaxtail.presentation.class_verdict import distance_rows, family_rows, limit_text
from jaxtail.presentation.fit import describe_method, parameter_label
from jaxtail.presentation.text import number
from jaxtail.report.conclusion import rounded
from jaxtail.report.figures import draw_pictures
from jaxtail.report.findings import Findings
from jaxtail.report.risks import as_shown
from jaxtail.validation.goodness_of_fit import STATISTICS, GoodnessOfFit


def _figure(value: float | None, digits: int = 3) -> str:
    return "–" if value is None or math.isnan(value) else "∞" if value == math.inf else number(value, digits)


def render_page(findings: Findings) -> str:
    pages = Environment(loader=PackageLoader(__package__, ""), autoescape=True, undefined=StrictUndefined)
    pages.trim_blocks = pages.lstrip_blocks = True
    pages.filters |= {"figure": _figure, "rounded": rounded}
    return pages.get_template("page.html").render(
        found=findings,
        risks=None if findings.risks is None else as_shown(findings.risks, findings.per_row),
        file_name=PurePath(findings.source).name,
        pictures=draw_pictures(findings),
        method=describe_method(next(iter(findings.comparison.fits.values()))),
        tests=[trial for trial in findings.trials if isinstance(trial.detail, GoodnessOfFit)],
        family_rows=family_rows,
        distance_rows=distance_rows,
        limit_text=limit_text,
        level_key=LEVEL_KEY,
        time_key=TIME_KEY,
        time_rows=time_rows,
        statistics=STATISTICS,
        parameter_label=parameter_label,
    )
