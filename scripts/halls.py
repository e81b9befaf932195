"""The packaged halls, as boxes in metres. Changing one changes every result traced in it."""

from dataclasses import dataclass

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Box:
    """An axis-aligned solid. "hall", "floor" and "pillar" are concrete; the rest is metal."""

    kind: str
    low: Point
    high: Point


@dataclass(frozen=True)
class Hall:
    """The shell comes first among the boxes. A receiver is a position and a compass heading.

    `scattering` is the share of the reflected amplitude that every surface scatters diffusely.
    `hears_behind` keeps the paths that reach an array from behind. `every_link` keeps the link
    from each point to each array, blocked or not, where otherwise only the clear ones are kept.
    """

    description: str
    carrier_hz: float
    grid_m: float
    boxes: list[Box]
    receivers: list[tuple[Point, float]]
    scattering: float = 0.0
    hears_behind: bool = False
    every_link: bool = False


def _box(kind: str, x: float, y: float, size: Point, z: float = 0.0) -> Box:
    return Box(kind, (x, y, z), (x + size[0], y + size[1], z + size[2]))


def _factory() -> Hall:
    boxes = [
        _box("hall", 0, 0, (60, 36, 10)),
        _box("floor", 45, 0, (15, 36, 0.3), z=4.2),  # mezzanine across the east end
        _box("floor", 0, 31, (45, 5, 0.3), z=4.2),  # gallery along the north wall
    ]
    boxes += [
        _box("pillar", x, y, (0.6, 0.6, 10)) for x in (11, 22, 33, 44.4) for y in (11.7, 23.7)
    ]
    machines = [(4.2, 2.6, 2.4), (3.1, 3.0, 3.2), (5.0, 2.2, 1.8), (2.6, 2.4, 2.7), (3.8, 2.8, 2.1)]
    for line, y in enumerate((4.6, 16.4)):
        for place, x in enumerate((5.2, 13.4, 20.9, 28.6, 36.8)):
            boxes.append(_box("machine", x + 0.7 * line, y, machines[(place + 2 * line) % 5]))
    boxes += [_box("rack", x, 26.3, (7.2, 1.1, 3.8)) for x in (3.1, 13.6, 24.7, 35.2)]
    boxes += [_box("rack", 50.3, y, (7.5, 1.1, 3.4)) for y in (5.2, 12.9, 20.4, 28.1)]
    boxes += [_box("machine", 52.4, y, (2.8, 3.6, 1.9), z=4.5) for y in (7.3, 24.8)]
    receivers = [
        ((0.1, 9.4, 5.0), 0.0),
        ((0.1, 22.1, 6.5), 0.0),
        ((10.3, 0.1, 4.0), 90.0),
        ((25.6, 0.1, 7.0), 90.0),
        ((40.9, 0.1, 5.5), 90.0),
        ((12.2, 35.9, 3.2), -90.0),
        ((22.8, 35.9, 8.0), -90.0),
        ((38.3, 35.9, 7.5), -90.0),
        ((59.9, 17.1, 3.2), 180.0),
        ((59.9, 15.3, 8.0), 180.0),
    ]
    return Hall("Factory, 60 x 36 x 10 m, with a mezzanine", 15e9, 1.5, boxes, receivers)


def _warehouse() -> Hall:
    boxes = [_box("hall", 0, 0, (48, 28, 8))]
    boxes += [
        _box("rack", x, y, (11.5, 1.2, 6))
        for x in (17.3, 32.6)
        for y in (3.7, 8.6, 13.5, 18.4, 23.3)
    ]
    boxes += [_box("pillar", 9.2, y, (0.5, 0.5, 8)) for y in (9.1, 18.6)]
    boxes += [_box("machine", 4.3, y, (6.1, 1.3, 1.0)) for y in (4.4, 22.7)]
    receivers = [
        ((0.1, 6.8, 4.5), 0.0),
        ((0.1, 16.3, 6.0), 0.0),
        ((7.7, 0.1, 3.5), 90.0),
        ((13.1, 27.9, 5.0), -90.0),
        ((30.7, 0.1, 4.0), 90.0),
        ((47.9, 11.6, 6.5), 180.0),
    ]
    return Hall("Warehouse, 48 x 28 x 8 m, with tall racks", 15e9, 1.4, boxes, receivers)


def _workshop() -> Hall:
    boxes = [_box("hall", 0, 0, (30, 18, 5.5))]
    boxes += [
        _box("machine", x, y, size)
        for x, y, size in (
            (3.4, 3.2, (2.9, 1.3, 1.6)),
            (9.7, 2.6, (2.2, 2.1, 2.3)),
            (17.2, 3.5, (3.6, 1.5, 1.1)),
            (24.3, 2.9, (1.9, 2.4, 2.6)),
            (5.8, 11.6, (1.7, 2.8, 2.0)),
            (13.1, 12.3, (4.1, 1.4, 0.9)),
            (21.6, 11.2, (2.5, 2.3, 1.9)),
        )
    ]
    boxes += [_box("rack", x, 17.1, (5.4, 0.7, 2.5)) for x in (2.2, 12.4, 22.3)]
    boxes += [_box("pillar", x, 8.8, (0.4, 0.4, 5.5)) for x in (9.8, 19.8)]
    receivers = [
        ((0.1, 7.6, 3.0), 0.0),
        ((7.9, 0.1, 4.2), 90.0),
        ((22.4, 0.1, 3.4), 90.0),
        ((29.9, 10.3, 4.5), 180.0),
        ((10.1, 17.9, 3.8), -90.0),
        ((19.7, 17.9, 4.8), -90.0),
    ]
    return Hall("Workshop, 30 x 18 x 5.5 m, with low machines", 15e9, 1.1, boxes, receivers)


def _foundry() -> Hall:
    boxes = [_box("hall", 0, 0, (42, 24, 9))]
    boxes += [
        _box("machine", x, y, size)
        for x, y, size in (
            (6.3, 3.1, (3.4, 3.4, 4.1)),
            (13.2, 3.4, (3.4, 3.4, 4.1)),
            (27.6, 4.2, (8.3, 1.8, 1.4)),
            (18.4, 10.9, (5.2, 2.3, 2.2)),
            (7.1, 17.3, (2.6, 3.1, 2.8)),
            (32.8, 15.6, (3.9, 2.7, 3.3)),
        )
    ]
    boxes += [_box("rack", x, 22.4, (6.2, 1.1, 3.0)) for x in (12.6, 22.9)]
    boxes += [_box("pillar", x, y, (0.7, 0.7, 9)) for x in (13.7, 27.6) for y in (8.2, 15.3)]
    receivers = [
        ((0.3, 11.3, 4.5), 0.0),
        ((22.7, 0.3, 6.0), 90.0),
        ((41.7, 9.8, 3.5), 180.0),
        ((19.1, 23.7, 5.5), -90.0),
    ]
    description = "Foundry, 42 x 24 x 9 m, with rough surfaces and a wall 0.3 m behind each array"
    return Hall(description, 15e9, 1.9, boxes, receivers, scattering=0.4, hears_behind=True)


def _assembly() -> Hall:
    boxes = [_box("hall", 0, 0, (50, 30, 9))]
    boxes += [
        _box("machine", x, y, size)
        for x, y, size in (
            (6.2, 5.1, (4.4, 2.8, 3.1)),
            (16.8, 4.4, (3.2, 3.4, 3.8)),
            (27.3, 5.6, (5.1, 2.4, 2.6)),
            (39.4, 4.8, (3.6, 3.1, 3.5)),
            (11.1, 13.2, (3.0, 3.6, 4.2)),
            (22.6, 13.9, (4.8, 2.6, 2.9)),
            (35.2, 12.7, (2.8, 4.1, 3.9)),
        )
    ]
    boxes += [_box("rack", x, 22.6, (6.4, 1.1, 4.0)) for x in (5.3, 21.4, 37.9)]
    boxes += [_box("pillar", x, y, (0.6, 0.6, 9)) for x in (16.4, 32.9) for y in (9.8, 19.6)]
    receivers = [
        ((0.1, 9.7, 5.0), 0.0),
        ((0.1, 19.8, 5.5), 0.0),
        ((13.6, 0.1, 4.5), 90.0),
        ((35.7, 0.1, 5.5), 90.0),
        ((49.9, 10.4, 5.0), 180.0),
        ((49.9, 20.3, 4.5), 180.0),
        ((16.3, 29.9, 6.0), -90.0),
        ((33.1, 29.9, 5.5), -90.0),
    ]
    description = "Assembly hall, 50 x 30 x 9 m, with every link, blocked or not"
    return Hall(description, 15e9, 1.7, boxes, receivers, every_link=True)


def _depot() -> Hall:
    boxes = [_box("hall", 0, 0, (56, 32, 10))]
    boxes += [
        _box("rack", x, y, (1.2, 7.5, 4.6))
        for x, y in ((9.4, 4.2), (17.7, 19.6), (30.3, 4.9), (45.1, 19.1))
    ]
    boxes += [
        _box("machine", x, y, size)
        for x, y, size in (
            (5.6, 20.4, (3.8, 3.0, 2.8)),
            (18.9, 7.3, (4.6, 2.5, 3.3)),
            (25.2, 15.1, (3.1, 3.3, 4.0)),
            (31.8, 23.7, (5.4, 2.2, 2.5)),
            (39.6, 10.8, (3.3, 3.7, 3.6)),
            (47.2, 4.5, (4.0, 2.6, 3.0)),
        )
    ]
    boxes += [_box("pillar", x, 15.7, (0.7, 0.7, 10)) for x in (13.6, 35.3, 48.8)]
    receivers = [
        ((0.1, 14.2, 6.0), 0.0),
        ((14.8, 0.1, 4.5), 90.0),
        ((26.9, 0.1, 6.0), 90.0),
        ((42.5, 0.1, 5.5), 90.0),
        ((55.9, 13.3, 6.5), 180.0),
        ((11.7, 31.9, 5.5), -90.0),
        ((27.4, 31.9, 5.0), -90.0),
        ((41.2, 31.9, 6.0), -90.0),
    ]
    description = "Depot, 56 x 32 x 10 m, with every link, blocked or not"
    return Hall(description, 15e9, 2.3, boxes, receivers, every_link=True)


HALLS = {
    "factory": _factory(),
    "warehouse": _warehouse(),
    "workshop": _workshop(),
    "foundry": _foundry(),
    "assembly": _assembly(),
}
# Not packaged. Positioning is tuned here, so that its results in `assembly` are held out.
TUNING_HALLS = {"depot": _depot()}
