"""MkDocs hooks for the pages that come from the code and from the repository's other files."""

import html
import importlib
import inspect
import json
import os
import re
from collections import defaultdict
from pathlib import Path

import griffe
import latex2mathml.converter
from mkdocs.structure.files import File, InclusionLevel
from typer.main import get_command

import jaxtail
from jaxtail.cli.main import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
BORROWED = {"index.md": ROOT / "README.md", "contributing.md": ROOT / "CONTRIBUTING.md"}
NOTEBOOK = ROOT / "examples" / "event_set.ipynb"
TITLES = {
    "analyses": "Analyses",
    "results": "Data, results and errors",
    "models": "Model classes",
    "pure-functions": "Pure functions",
    "plots": "Plots",
    "extending": "Bases to extend",
    "distributions": "numpyro distributions",
    "tfp": "TFP distributions",
}
FOR_EXTENDING = {
    "Model",
    "Correlation",
    "Margin",
    "Likelihood",
    "Estimator",
    "Reader",
    "ScaleMixture",
    "SurvivalTail",
    "Tail",
}
CODE_BLOCK = r"^```(?s:.*?)^```"
LINK = re.compile(rf'{CODE_BLOCK}|(?:\]\(|src=")(?P<path>[^)"#:\s]+)(?=[)"#])', re.MULTILINE)
# Punctuation goes with the equation before it, so that no line begins with a comma.
EQUATION = re.compile(
    r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>(?P<stop>[.,:]?)', re.DOTALL
)
# Where MathML's own spacing differs from TeX's: around a function's name, a slash, and a minus with nothing before it.
SPACING = {
    r"<mi>(log|exp|sin|cos|arccos)</mi>": r'<mo lspace="0.15em" rspace="0.15em">\1</mo>',
    r"<mo>&#x0002F;": '<mo lspace="0" rspace="0">/',
    r"(&#x000(?:28|2C|3D);</mo>)<mo>&#x02212;": r'\1<mo form="prefix">−',
}


def page_of(name):
    """Every public name belongs to some page of the reference."""
    found = getattr(jaxtail, name)
    package = found.__module__.split(".")[1]
    if name in FOR_EXTENDING or name == "register" or package == "parameters":
        return "extending"
    if name.startswith("draw_"):
        return "plots"
    if inspect.isclass(found):
        return "models" if package in ("models", "space") and name != "Sites" else "results"
    return "analyses" if package in ("api", "io", "report", "sweep") else "pure-functions"


def reference_entry(path):
    """A class that lists its `_promised` members shows no others, since those may change."""
    module, _, name = path.rpartition(".")
    promised = getattr(getattr(importlib.import_module(module), name), "_promised", None)
    if promised is None:
        return f"::: {path}"
    return f"::: {path}\n    options:\n      members: {json.dumps(promised)}\n      inherited_members: true"


def reference_pages():
    paths = defaultdict(list)
    for name in sorted(jaxtail.__all__, key=str.lower):
        paths[page_of(name)].append(f"jaxtail.{name}")
    for module in "distributions", "tfp":
        paths[module] = [f"jaxtail.{module}.{name}" for name in importlib.import_module(f"jaxtail.{module}").__all__]
    for page, title in TITLES.items():
        module = paths[page][0].rpartition(".")[0]
        opening = f"# {title}\n\nImport these from `{module}`. [The Python API](../api.md) says which does what."
        yield f"reference/{page}.md", "\n\n".join([opening, *map(reference_entry, paths[page])])


def commands_page():
    parts = ["# Commands", "This is what each command prints when you give it `--help`."]
    for name, command in sorted(get_command(app).commands.items()):
        context = command.context_class(command, info_name=f"jaxtail {name}", terminal_width=88)
        parts += [f"## {name}", f"```text\n{command.get_help(context)}\n```"]
    return "\n\n".join(parts)


def notebook_page():
    cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    parts = [("```python\n{}\n```" if x["cell_type"] == "code" else "{}").format("".join(x["source"])) for x in cells]
    return "\n\n".join(parts)


def relinked(text, source, shown):
    """Links that work in the repository, made to work in the site. Files outside docs/ are added to `shown`."""

    def moved(match):
        if not match["path"]:
            return match[0]
        target = (source.parent / match["path"]).resolve()
        if target in BORROWED.values():
            path = next(page for page, file in BORROWED.items() if file == target)
        elif target == NOTEBOOK:
            path = "notebook.md"
        elif target.is_relative_to(DOCS) or not target.exists():  # MkDocs reports a link that leads nowhere.
            path = os.path.relpath(target, DOCS)
        else:
            shown[path := f"files/{target.relative_to(ROOT).as_posix().lstrip('.')}.md"] = target
        return match[0].removesuffix(match["path"]) + path

    return LINK.sub(moved, text)


def listing(path):
    text = "\n".join(sorted(child.name for child in path.iterdir())) if path.is_dir() else path.read_text("utf-8")
    language = {".py": "python", ".toml": "toml", ".cff": "yaml"}.get(path.suffix, "text")
    return f"# {path.relative_to(ROOT).as_posix()}\n\n````{language}\n{text}\n````"


def on_files(files, config):
    shown = {}
    for file in files.documentation_pages():
        file.content_string = relinked(file.content_string, DOCS / file.src_uri, shown)
    pages = {page: relinked(source.read_text("utf-8"), source, shown) for page, source in BORROWED.items()}
    for page, text in [
        *pages.items(),
        *reference_pages(),
        ("commands.md", commands_page()),
        ("notebook.md", notebook_page()),
    ]:
        files.append(File.generated(config, page, content=text))
    for page, path in shown.items():
        files.append(File.generated(config, page, content=listing(path), inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        markdown = re.sub(rf"`({'|'.join(jaxtail.__all__)})`", r"[`\1`][jaxtail.\1]", markdown)
    # GitHub allows words after a block's language, and needs a bar in a table's code to be escaped.
    markdown = re.sub(r"^(```\w+) .*", r"\1", markdown, flags=re.MULTILINE)
    return markdown.replace("`\\|`", "`|`")


def as_mathml(match):
    """Browsers draw MathML themselves, so the site needs no script or font for its equations."""
    tag = match["tag"]
    display = "block" if tag == "div" else "inline"
    mathml = latex2mathml.converter.convert(html.unescape(match["latex"]), display=display)
    for pattern, spaced in SPACING.items():
        mathml = re.sub(pattern, spaced, mathml)
    return f'<{tag} class="equation">{mathml}{match["stop"]}</{tag}>'


def on_page_content(content, **_):
    return EQUATION.sub(as_mathml, content)


class AsAtRunTime(griffe.Extension):
    """Decorators and base classes add arguments and their descriptions, which reading the source does not reveal."""

    def on_package(self, *, pkg, loader, **_):
        if pkg.name != "jaxtail":
            return
        parsing = {"parser": loader.docstring_parser, "parser_options": loader.docstring_options}
        for name in jaxtail.__all__:
            live, read = getattr(jaxtail, name), pkg[name]
            read = read.final_target if read.is_alias else read
            read.docstring = griffe.Docstring(inspect.getdoc(live) or "", lineno=read.lineno, parent=read, **parsing)
            if read.is_function:
                read.parameters = self.parameters(inspect.signature(live), read.parameters)
            elif read.is_class and inspect.isfunction(live.__init__):
                known = read.members.get("__init__") or griffe.Function("__init__")
                known.parameters = self.parameters(inspect.signature(live.__init__), known.parameters)
                read.set_member("__init__", known)

    @staticmethod
    def parameters(signature, known):
        def described(live):
            annotation = None if live.annotation is live.empty else live.annotation
            if annotation is not None and not isinstance(annotation, str):
                annotation = re.sub(r"\b(\w+\.)+", "", inspect.formatannotation(annotation))
            return griffe.Parameter(
                live.name,
                annotation=known[live.name].annotation if live.name in known else annotation,
                kind=griffe.ParameterKind[live.kind.name.lower()],
                default=None if live.default is live.empty else repr(live.default),
            )

        return griffe.Parameters(*map(described, signature.parameters.values()))
