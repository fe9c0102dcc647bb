"""The nine functions of Jones, Perttunen and Stuckman (1993), evaluated on batches."""

import numpy as np

_SHEKEL = np.array(
    [
        [4, 4, 4, 4],
        [1, 1, 1, 1],
        [8, 8, 8, 8],
        [6, 6, 6, 6],
        [3, 7, 3, 7],
        [2, 9, 2, 9],
        [5, 5, 3, 3],
        [8, 1, 8, 1],
        [6, 2, 6, 2],
        [7, 3.6, 7, 3.6],
    ]
)
_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
_HARTMAN = {
    3: (
        [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
        [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]],
    ),
    6: (
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ],
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ],
    ),
}


def shekel(wells):
    def function(x):
        distances = np.square(x[:, None] - _SHEKEL[:wells]).sum(axis=2)
        return -(1 / (distances + _SHEKEL_WIDTHS[:wells])).sum(axis=1)

    return function


def hartman(x):
    steepness, centres = map(np.array, _HARTMAN[x.shape[1]])
    return -np.exp(-(steepness * np.square(x[:, None] - centres / 1e4)).sum(axis=2)) @ [
        1,
        1.2,
        3,
        3.2,
    ]


def goldstein_price(points):
    x, y = points.T
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    return first * (
        30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    )


def branin(points):
    x, y = points.T
    valley = y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def camel(points):
    x, y = points.T
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2


def shubert(x):
    j = np.arange(1, 6)
    return (j * np.cos((j + 1) * x[:, :, None] + j)).sum(axis=2).prod(axis=1)


# function, bounds, optimum, and the evaluations to 0.01% in Gablonsky's DIRECT v2.0 User Guide
STANDARD = {
    "Shekel 5": (shekel(5), [(0, 10)] * 4, -10.1531996790582, 155),
    "Shekel 7": (shekel(7), [(0, 10)] * 4, -10.4029405668187, 145),
    "Shekel 10": (shekel(10), [(0, 10)] * 4, -10.5364098166920, 145),
    "Hartman 3": (hartman, [(0, 1)] * 3, -3.86278214782076, 199),
    "Hartman 6": (hartman, [(0, 1)] * 6, -3.32236801141551, 571),
    "Goldstein-Price": (goldstein_price, [(-2, 2)] * 2, 3.0, 191),
    "Branin": (branin, [(-5, 10), (0, 15)], 0.397887357729739, 195),
    "Six-hump camel": (camel, [(-3, 3), (-2, 2)], -1.03162845348988, 285),
    "Shubert": (shubert, [(-10, 10)] * 2, -186.730908831024, 2967),
}
