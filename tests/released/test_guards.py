"""The comparisons themselves notice breaks, and allow additions."""

import copy
from pathlib import Path

import pytest

from tests.released import answers, commands, interface, stored
from tests.released.releases import recorded


@pytest.mark.parametrize(
    ("function", "is_break"),
    [
        (lambda a, b=1, *, c=2: None, False),
        (lambda a, b=1, c=2, d=3, **more: None, False),
        (lambda a, d=3, b=1, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=0, *, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_signatures(function, is_break):
    old = interface.parameters_of(lambda a, b=1, *, c=2: None)
    assert any(interface.signature_breaks("f", old, interface.parameters_of(function))) == is_break


def test_a_loss_deep_in_a_result_is_found():
    listing = copy.deepcopy(recorded(Path(__file__).with_name("3235a84"), "interface"))
    (risk,) = listing["names"]["jaxtail.risk"]["returns"]
    (level,) = listing["results"][risk]["attributes"]["sites"]
    listing["results"][level]["attributes"]["height"] = []
    assert list(interface.breaks(listing, "jaxtail.risk")) == ["jaxtail.risk().sites lost the attribute height"]


@pytest.mark.parametrize(
    ("record", "is_break"),
    [
        ({"rows": [{"n": 2, "x": 1, "new": 0}], "se": 0.1, "notes": []}, False),
        ({"rows": [{"n": 2}], "se": None, "notes": []}, True),
        ({"rows": [{"n": 2.0, "x": 0.5}], "se": None, "notes": []}, True),
        ({"rows": [{"n": 2, "x": None}], "se": None, "notes": []}, True),
        ({"rows": [], "se": None, "notes": []}, True),
        ({"rows": [{"n": 2, "x": 0.5}], "notes": []}, True),
    ],
)
def test_json_keys(record, is_break):
    old = commands.keys_of({"rows": [{"n": 1, "x": 0.5}], "se": None, "notes": ["a"]})
    assert any(commands.key_breaks(old, commands.keys_of(record))) == is_break


def test_snapshots():
    old = {"a": [1.0, "nan"], "b": None}
    assert not any(stored.differences(old, {"a": (1, float("nan")), "b": None, "c": 3}))
    assert len(list(stored.differences(old, {"a": [1.001, 0.0]}))) == 3


def test_an_abridged_list_keeps_its_length_and_its_ends():
    numbers = [float(number) for number in range(20)]
    old = stored.abridged(numbers)
    assert not any(stored.differences(old, numbers))
    for changed in ([], numbers[:5] + numbers[6:], [*numbers[:-1], 0.0], None):
        assert any(stored.differences(old, changed))


@pytest.mark.parametrize(
    ("value", "reported_se", "is_break"),
    [(1.04, 0, False), (1.06, 0, True), (1.06, 0.02, False), (0.0, 0, True), (None, 0, True), (float("nan"), 0, True)],
)
def test_answers(value, reported_se, is_break):
    old = {"risk": {"value": 1.0, "log_sd": 0.01}}
    assert any(answers.disagreements(old, answers.Answer({"risk": value}, reported_se))) == is_break
