"""The two structures that the demo, the docs and the experiments share."""

from jaxmon.models._model import Model, spring_model


def chain(count: int = 8, damping: float = 0.02) -> Model:
    """Masses 1, 2, 1, 2, … on springs 1000, 500, 1000, … from the ground up. Eight have modes of 0.6 to 7.4 Hz."""
    masses = [1.0 + i % 2 for i in range(count)]
    return spring_model(masses, [(i, i + 1, 500.0 if i % 2 else 1000.0) for i in range(count)], damping)


def platform(damping: float = 0.01) -> Model:
    """Eighteen masses as three levels of six, on the legs 1-7-13 and 6-12-18, with modes of 1.2 to 9.2 Hz.

    The layout follows the text of Basseville, Benveniste, Moustakides and Rougée (1987). The values are ours.
    Springs 1 and 2 tie the legs to the ground, 3 to 6 are the legs, 7 to 21 run along the levels, 22 to 29
    join the levels between the legs, and 30 is the weak link 8-11.
    """
    masses = [1.0 + 0.1 * ((3 * i) % 5) for i in range(18)]
    ground = [(0, 1, 1400.0), (0, 6, 1200.0)]
    legs = [(1, 7, 700.0), (7, 13, 600.0), (6, 12, 800.0), (12, 18, 500.0)]
    levels = [(6 * level + i, 6 * level + i + 1, 700.0 - 100 * level) for level in range(3) for i in range(1, 6)]
    posts = [(6 * level + i, 6 * level + i + 6, 150.0 + 40 * i) for level in range(2) for i in range(2, 6)]
    return spring_model(masses, [*ground, *legs, *levels, *posts, (8, 11, 60.0)], damping)
