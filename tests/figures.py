"""The manual's drawings that need no benchmark."""

import numpy as np

from pyomo_buyin.studies.plots import COLOURS, GREY, new_axes


def envelope(path):
    figure, axes = new_axes("The third asset's cost, and its envelope", "Weight", "Cost")
    hole, piece = np.linspace(0, 0.3), np.linspace(0.3, 0.45)
    axes.plot(hole, 4 * hole**2, ":", color=GREY, label="In the plain relaxation")
    axes.plot(hole, 4 * 0.3 * hole, color=COLOURS[1], label="The chord")
    axes.plot(piece, 4 * piece**2, color=COLOURS[0], linewidth=3, label="On its two pieces")
    axes.plot(0, 0, "o", color=COLOURS[0])
    axes.plot(0.1, 0.12, "s", color=COLOURS[1], label="The root's solution")
    axes.legend(frameon=False)
    figure.savefig(path)
