"""Questions about risk, from flags or from a table whose cells are written as those flags are."""

import os
from typing import Any

from jaxtail.cli import flags
from jaxtail.errors import InputError, require_known

LEVELS = ("return_period", "level", "quantile")


def below(flag: str, text: str) -> str | dict[str, float]:
    """Names, or names with levels of their own."""
    return flags.assignments(flag, [text]) if "=" in text else text


def event(name: str, text: str) -> str | int:
    if text.casefold() in ("all", "any") or text.endswith("%"):
        return text.casefold()
    if not (number := flags.plain_numbers(name, text))[0].is_integer() or len(number) > 1:
        raise InputError(f"{name}: '{text}' is not a whole number, a percentage, all or any.")
    return int(number[0])


def read_questions(path: str) -> list[dict[str, Any]]:
    from jaxtail.io.readers.reading import Reading
    from jaxtail.io.readers.registry import open_table

    parsers: dict[str, Any] = {"at_least": event, "columns": lambda _, text: text, "below": below}
    parsers |= dict.fromkeys(LEVELS, flags.numbers)
    table = open_table(path, Reading(), of_sites=True)
    questions, keys = [dict[str, Any]() for _ in range(len(table))], list[str]()
    for column, header in enumerate(table.headers):
        try:
            require_known("column", key := header.strip().casefold().replace("-", "_").replace(" ", "_"), parsers)
        except InputError as error:
            raise table.error(str(error)) from None
        if key in keys:
            raise table.error("it is given twice.", column=column)
        keys.append(key)
        for row, text in enumerate(table.text(column).fillna("")):
            if text and text != "nan":
                # Where semicolons part the cells, a lone comma among digits is a decimal mark.
                is_decimal = table.delimiter == ";" and key in LEVELS and text.replace(",", "", 1).isdigit()
                value = parsers[key](
                    f"{path}, {table.place(row)}, {key}", text.replace(",", ".") if is_decimal else text
                )
                questions[row]["event" if key == "at_least" else key] = value
    if not (questions := [question for question in questions if question]):
        raise table.error("there are no questions below the header.")
    return questions


def site_numbers(flag: str, text: str) -> list[float] | dict[str, float]:
    """As `flags.numbers`, or from a table whose first column names the sites and whose last has the numbers."""
    from jaxtail.io.readers.cells import parse_numbers
    from jaxtail.io.readers.reading import Reading
    from jaxtail.io.readers.registry import open_table

    if not os.path.isfile(text):
        return flags.numbers(flag, text)
    table = open_table(text, Reading(), of_sites=True)
    if len(table.headers) < 2 or table.text(0).duplicated().any():
        raise table.error("it needs a column with each site's name once, and a last column of numbers.")
    return dict(
        zip(table.text(0), parse_numbers(table, [len(table.headers) - 1], Reading())[:, 0].tolist(), strict=True)
    )
