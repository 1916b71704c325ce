import numpy as np

from stiffwatch.ambient.autoregression import Pole
from stiffwatch.ambient.following import Follower

HZ, SHAPES = np.log([2.0, 6.0]), np.array([[0.6, 0.8, 0.0], [0.1, -0.1, 0.99]])


def pole(hz, shape):
    return Pole(hz, 0.02, 0.002, np.array(shape, complex), np.eye(3), True)


def found_hz(follower, *poles):
    return [each.frequency_hz for each in follower.follow(HZ, SHAPES, poles).values()]


def test_a_mode_that_has_fallen_far_is_found_by_its_shape():
    assert found_hz(Follower(2), pole(2.0, SHAPES[0]), pole(4.5, SHAPES[1])) == [2.0, 4.5]


def test_but_not_in_a_pole_that_was_there_beside_it():
    follower, others = Follower(2), [pole(2.0, SHAPES[0]), pole(4.5, SHAPES[1])]
    assert found_hz(follower, *others, pole(6.0, SHAPES[1])) == [2.0, 6.0]
    assert found_hz(follower, *others) == [2.0]


def test_nor_when_its_own_channel_has_failed():
    follower = Follower(2)
    assert found_hz(follower, pole(2.0, [0.6, 0.8, np.nan]), pole(4.5, [0.7, -0.7, np.nan])) == [2.0]
    assert not follower.has_lost(0)


def test_a_mode_that_rises_alone_is_not_used_when_it_falls_back():
    follower, used = Follower(2), []
    for hz in (6.0, 6.4, 6.4, 6.0):
        found = follower.follow(HZ, SHAPES, [pole(2.0, SHAPES[0]), pole(hz, SHAPES[1])])
        used.append(list(follower.reliable(found, HZ, 0)))
    assert used == [[0, 1], [0], [0], [0]]
