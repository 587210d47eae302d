"""Small data files, and a run's inputs in one piece."""

import numpy as np

from controller.localtime import iso
from twin.inputs.source import Chunk

JUNE_S = 1_717_977_600.0  # Monday 2024-06-10, midnight UTC


def write_data(path, step_s, start_s=JUNE_S, **columns):
    rows = enumerate(zip(*columns.values(), strict=True))
    lines = [",".join([iso(start_s + index * step_s), *map(str, row)]) for index, row in rows]
    path.write_text("\n".join([",".join(["time", *columns]), *lines, ""]))
    return path


def whole(inputs, span=None):
    return Chunk(*map(np.concatenate, zip(*inputs.chunks(span or inputs.default), strict=True)))
