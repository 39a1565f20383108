"""The Python interface as a program sees it: names, arguments and attributes, but not where they are defined."""

import dataclasses
import enum
import importlib
import inspect
import sys
import typing

import jax

import jaxtail
from tests.released.releases import CORRECTED_DEFAULTS

MODULES = ("jaxtail", "jaxtail.distributions", "jaxtail.tfp")
_FIT_SETTINGS = (
    "threshold block method cutoff joint_exceedances k rectangles censoring margins ties correlation anisotropic "
    "precision seed"
)
# What `**` takes in each function, since a signature does not say.
_KEYWORDS = {
    "compare": _FIT_SETTINGS,
    "sample_posterior": _FIT_SETTINGS,
    "read_data": "months years thin layout variable sheet sites_sheet mask missing date_order decimal encoding",
}
# Programs unpack tuples this short, so a new field would break them.
_MOST_UNPACKED = 4
_POSITIONAL = ("positional_only", "positional_or_keyword")
_FOREIGN_BASES = ("ValueError", "RuntimeError", "Distribution", "IntEnum", "tuple")
# numpyro and TensorFlow Probability own these, though they appear on jaxtail's classes.
_OF_LIBRARIES = ("pytree_data_fields", "pytree_aux_fields", "cross_entropy", "kl_divergence")
# These attributes must stay, but what they hold is of an internal class.
_OPAQUE = ("jaxtail.Likelihood.rows", "jaxtail.Likelihood.sample")


def list_interface():
    """Exported things by name, and result types that are not exported by the first route that leads to them."""
    exported = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
    }
    labels = {thing: name for name, thing in exported.items() if isinstance(thing, type)}
    results = {}

    def refer(annotation, route):
        if route in _OPAQUE:
            return []
        for place, kind in enumerate(kinds := _own_classes(annotation), 1):
            if kind not in labels:
                labels[kind] = label = route if len(kinds) == 1 else f"{route} (kind {place})"
                results[label] = _describe_class(kind, label, refer)
        return [labels[kind] for kind in kinds]

    names = {}
    # Functions first, since their routes are the shortest to read.
    for name, thing in sorted(exported.items(), key=lambda item: isinstance(item[1], type)):
        if isinstance(thing, type):
            names[name] = _describe_class(thing, name, refer) | {"parameters": _constructor(thing)}
            names[name]["bases"] = [
                labels.get(base, base.__name__)
                for base in thing.__mro__[1:]
                if base in exported.values() or (not _is_own(base) and base.__name__ in _FOREIGN_BASES)
            ]
        else:
            returns = refer(_hints(thing).get("return"), f"{name}()")
            names[name] = {"parameters": parameters_of(thing), "returns": returns}
    return {"names": dict(sorted(names.items())), "results": dict(sorted(results.items()))}


def list_columns():
    """Those of the tables that no command prints. It runs in a release's folder."""
    tables = {
        "tail_dependence": jaxtail.tail_dependence(jaxtail.read_data("rain.csv", columns="s1,s2")),
        "threshold_stability": jaxtail.threshold_stability("rain.csv"),
    }
    return {name: list(table.columns) for name, table in tables.items()}


def _is_own(kind):
    return kind.__module__.partition(".")[0] == "jaxtail"


def _own_classes(annotation):
    if parts := typing.get_args(annotation):
        return list(dict.fromkeys(kind for part in parts for kind in _own_classes(part)))
    return [annotation] if isinstance(annotation, type) and _is_own(annotation) else []


def _hints(thing):
    known = {}
    while True:
        try:
            return typing.get_type_hints(inspect.unwrap(thing), localns=known or None)
        except NameError as error:  # The name is imported only for type checkers.
            if error.name in known:
                raise
            loaded = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("jaxtail.")]
            known[error.name] = next((names[error.name] for names in loaded if error.name in names), object)


def _default(value):
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        return {name: _default(getattr(value, name)) for name in _fields(type(value))}
    if isinstance(value, tuple | list):
        return [_default(item) for item in value]
    if hasattr(value, "tolist"):
        return _default(value.tolist())
    if isinstance(value, float) and not abs(value) < float("inf"):
        return repr(value)
    return value if isinstance(value, str | int | float | None) else "an object"


def parameters_of(function):
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.name not in ("self", "cls") and not each.name.startswith("_"):
            found.append({"name": each.name, "kind": each.kind.name.lower()})
            if each.default is not each.empty:
                found[-1]["default"] = _default(each.default)
            if each.kind is each.VAR_KEYWORD and function.__name__ in _KEYWORDS:
                found[-1]["takes"] = _KEYWORDS[function.__name__]
    return found


def _constructor(kind):
    if issubclass(kind, enum.Enum) or (issubclass(kind, Exception) and not inspect.isfunction(kind.__init__)):
        return []
    return parameters_of(kind if issubclass(kind, tuple) else kind.__init__)


def _fields(kind):
    names = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else ()
    return [name for name in getattr(kind, "_fields", names) if not name.startswith("_")]


def _instance_attributes(kind):
    """Those that only a constructor sets."""
    examples = {
        "Copula": lambda: kind(jaxtail.Gaussian(correlation=jaxtail.Bivariate(0.5))),
        "GeneralisedPareto": kind,
        "GeneralisedExtremeValue": kind,
        "PenalisedComplexityEta": kind,
        "FitError": lambda: kind(None),
    }
    distributions = importlib.import_module("jaxtail.distributions")
    is_plain = kind is jaxtail.FitError or getattr(distributions, kind.__name__, None) is kind
    with jax.enable_x64():
        return list(vars(examples[kind.__name__]())) if is_plain and kind.__name__ in examples else []


def _annotation_of(kind, name):
    member = inspect.getattr_static(kind, name, None)
    getter = getattr(member, "fget", None) or getattr(member, "func", None)
    if inspect.isfunction(getter):
        return _hints(getter).get("return")
    return _hints(kind).get(name) if name in _fields(kind) else None


def _is_method(kind, name):
    return name not in _fields(kind) and inspect.isroutine(getattr(kind, name, None))


def _describe_class(kind, route, refer):
    if issubclass(kind, enum.Enum):
        return {"members": {name: member.value for name, member in kind.__members__.items()}}
    defined = [name for base in kind.__mro__ if _is_own(base) for name in vars(base)]
    names = sorted({*_fields(kind), *defined, *_instance_attributes(kind)})
    names = [name for name in names if not name.startswith("_") and name not in _OF_LIBRARIES]
    names = [name for name in names if name in vars(kind).get("_promised", names)]
    found = {
        "attributes": {
            name: refer(_annotation_of(kind, name), f"{route}.{name}") for name in names if not _is_method(kind, name)
        },
        "methods": {name: parameters_of(getattr(kind, name)) for name in names if _is_method(kind, name)},
    }
    if issubclass(kind, tuple):
        found["order"] = _fields(kind)
    if isinstance(getattr(kind, "name", None), str) and "name" not in _fields(kind):
        found["name"] = kind.name
    return found


def breaks(listing, name):
    """What a program that uses `name`, as the listing has it, would trip over today."""
    module, _, attribute = name.rpartition(".")
    module, old = importlib.import_module(module), listing["names"][name]
    if attribute not in module.__all__:
        yield f"{name} is gone"
        return
    thing = getattr(module, attribute)
    if "returns" in old:
        yield from signature_breaks(name, old["parameters"], parameters_of(thing))
        yield from _result_breaks(listing, f"{name}()", old["returns"], _hints(thing).get("return"), ())
        return
    yield from signature_breaks(name, old["parameters"], _constructor(thing))
    yield from _class_breaks(listing, name, old, thing, ())
    bases = {base.__name__ for base in thing.__mro__}
    yield from (f"{name} is no longer a {base}" for base in old["bases"] if base.rpartition(".")[2] not in bases)


def _same_default(old, new):
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and _same_default(item, new[key]) for key, item in old.items())
    return old in (new, "an object")


def signature_breaks(where, old, new):
    """Calls that the `old` parameters allowed, and the `new` ones refuse or read differently."""
    by_name, kinds = {each["name"]: each for each in new}, {each["kind"] for each in new}
    order = [each["name"] for each in new if each["kind"] in _POSITIONAL]
    for place, before in enumerate(old):
        name, kind, now = before["name"], before["kind"], by_name.get(before["name"])
        if kind.startswith("var_"):
            if kind not in kinds and not ("takes" in before and by_name.keys() >= set(before["takes"].split())):
                yield f"{where} no longer takes all that its {name} did"
        elif now is None:
            yield f"{where} lost the argument {name}"
        elif kind in _POSITIONAL and order[place : place + 1] != [name]:
            yield f"{where}: {name} is no longer argument {place + 1}"
        elif now["kind"] not in (kind, "positional_or_keyword"):
            yield f"{where}: {name} became {now['kind']}"
        elif (before.get("default"), now.get("default", "gone")) == CORRECTED_DEFAULTS.get(name):
            continue
        elif "default" in before and not ("default" in now and _same_default(before["default"], now["default"])):
            yield f"{where}: the default of {name} was {before['default']!r}, and is {now.get('default', 'gone')!r}"
    known = {each["name"] for each in old}
    if not any(each["kind"] == "var_positional" for each in old):
        for each in new:
            if each["name"] not in known and "default" not in each and not each["kind"].startswith("var_"):
                yield f"{where}: the new argument {each['name']} has no default"


def _class_breaks(listing, where, old, kind, visiting):
    for name, value in old.get("members", {}).items():
        if getattr(getattr(kind, name, None), "value", None) != value:
            yield f"{where}.{name} is no longer {value}"
    if "name" in old and getattr(kind, "name", None) != old["name"]:
        yield f"{where}.name is no longer {old['name']!r}"
    if order := old.get("order"):
        fields = list(getattr(kind, "_fields", ()))
        if (fields if len(order) <= _MOST_UNPACKED else fields[: len(order)]) != order:
            yield f"{where} no longer unpacks as {', '.join(order)}"
    present = {*dir(kind), *_fields(kind), *_instance_attributes(kind)}
    for name, labels in old.get("attributes", {}).items():
        if name not in present or _is_method(kind, name):
            yield f"{where} lost the attribute {name}"
        elif labels:
            yield from _result_breaks(listing, f"{where}.{name}", labels, _annotation_of(kind, name), visiting)
    for name, parameters in old.get("methods", {}).items():
        if callable(getattr(kind, name, None)):
            yield from signature_breaks(f"{where}.{name}", parameters, parameters_of(getattr(kind, name)))
        else:
            yield f"{where} lost the method {name}"


def _with_subclasses(kind):
    return [kind, *(each for child in kind.__subclasses__() if _is_own(child) for each in _with_subclasses(child))]


def _result_breaks(listing, where, labels, annotation, visiting):
    """A type that was not exported may be renamed, or be annotated as its base, if it keeps what it offered."""
    kinds = [each for kind in _own_classes(annotation) for each in _with_subclasses(kind)]
    for label in labels:
        if label in listing["names"]:
            if label.rpartition(".")[2] not in {base.__name__ for kind in kinds for base in kind.__mro__}:
                yield f"{where} is no longer annotated as {label}"
        elif label not in visiting:
            old = listing["results"][label]
            tries = [list(_class_breaks(listing, where, old, kind, (*visiting, label))) for kind in kinds]
            yield from min(tries, key=len, default=[f"{where} is no longer annotated with its result type"])
