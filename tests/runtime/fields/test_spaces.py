"""A user speaks of a space by its degree."""

import pytest
from samples import setting, unit

import weakform as wf


def test_a_space_follows_a_new_degree():
    space = wf.Space(unit("triangle", 4))
    assert space.size == 5**2
    space.degree = 2
    assert (space.degree, space.size) == (2, 9**2)


def test_a_wrong_count_of_spaces_is_told_in_degrees():
    u, v, omega = setting(1)
    space = wf.Space(unit("interval", 2), 2)
    with pytest.raises(wf.WeakformError, match=r"1 unknowns, but the degrees are \[2, 2\]"):
        wf.assemble(wf.Form(u * v * omega.dx, trial=u, test=v), [space, space])
