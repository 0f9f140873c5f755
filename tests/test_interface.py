"""Nothing that a release offered goes away, and no enum changes its order."""

from support import interface


def test_the_released_interface_is_still_there(qgis):
    current, released = interface.current(), interface.released()
    assert "aligndem" in released
    assert [
        (name, item) for name, items in released.items() for item in items if item not in current.get(name, ())
    ] == []
