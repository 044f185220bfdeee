"""Reading a figure back from its artists."""

import numpy as np


def line(axes, label):
    (found,) = [line for line in axes.lines if line.get_label() == label]
    return found


def curves(axes):
    """The lines between markers, which have no label."""
    return [line for line in axes.lines if line.get_label().startswith("_child")]


def height(axes, x):
    """Of the first curve; NaN where none is drawn."""
    return np.interp(x, *curves(axes)[0].get_data())


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def texts(axes):
    return [text.get_text() for text in axes.texts]


def rows(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def bars(axes, k=0):
    """The ends of upright intervals."""
    return np.array(axes.collections[k].get_segments())[:, :, 1]
