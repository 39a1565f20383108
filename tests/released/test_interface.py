"""A program written against any release keeps working."""

import pytest

from tests.released import commands, interface
from tests.released.releases import RELEASES, assert_none, each, each_release, recorded


def test_the_releases_are_recorded():
    assert {"3235a84", "4826fe8"} <= {release.name for release in RELEASES}


@each(lambda release: interface.MODULES)
def test_names_keep_their_arguments_and_attributes(release, name):
    listing = recorded(release, "interface")
    members = [member for member in listing["names"] if member.rpartition(".")[0] == name]
    assert_none(fault for member in members for fault in interface.breaks(listing, member))


@each_release()
def test_commands_keep_their_flags(release):
    released, present = recorded(release, "flags"), commands.list_flags()
    assert_none(f"the command {name} is gone" for name in released if name not in present)
    assert_none(
        f"{name}: {fault}" for name in released for fault in commands.flag_breaks(released[name], present[name])
    )


@pytest.mark.headline
@pytest.mark.usefixtures("in_copy")
@each(lambda release: recorded(release, "commands"))
def test_commands_keep_their_json_keys(release, name):
    case = recorded(release, "commands")[name]
    status, keys = commands.shared_run_for_keys(case["line"])
    assert status == case["status"]
    assert_none(commands.key_breaks(case["keys"], keys))


@pytest.mark.headline
@pytest.mark.usefixtures("in_copy")
@each_release()
def test_tables_keep_their_columns(release):
    present = interface.list_columns()
    for name, columns in recorded(release, "columns").items():
        assert set(columns) <= set(present[name])
