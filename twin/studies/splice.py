"""Inputs made of stretches of other inputs, one after another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from controller.series import SAME_INSTANT_S, Series
from twin.inputs.source import Chunk, Inputs
from twin.inputs.span import Span


def spliced(inputs: Inputs, stretch: Span, starts_s: Sequence[float]) -> Inputs:
    """A stretch as long as `stretch` from each start, played from its start. Steps must fit a stretch."""
    length_s = stretch.end_s - stretch.start_s
    whole = stretch._replace(steps=stretch.steps * len(starts_s))

    def chunks(span: Span) -> Iterator[Chunk]:
        done = 0
        while done < span.steps:
            number, into_s = divmod(span.time_s(done) - stretch.start_s + SAME_INSTANT_S, length_s)
            into_s = round(into_s - SAME_INSTANT_S, 3)
            steps = min(max(round((length_s - into_s) / span.step_s), 1), span.steps - done)
            yield from inputs.chunks(Span(starts_s[int(number) % len(starts_s)] + into_s, span.step_s, steps))
            done += steps

    def spot_eur_mwh(_: Span) -> Series | None:
        firsts_s, prices = [], []
        for number, start_s in enumerate(starts_s):
            if (spot := inputs.spot_eur_mwh(stretch._replace(start_s=start_s))) is None:
                return None
            edges_s = np.unique(np.clip([-np.inf, *spot.edges_s, np.inf], start_s, start_s + length_s))
            firsts_s.append(edges_s[:-1] - start_s + stretch.start_s + number * length_s)
            prices.append(spot.at(edges_s[:-1]))
        return Series(np.append(np.concatenate(firsts_s), whole.end_s), np.concatenate(prices))

    return replace(
        inputs,
        start_s=whole.start_s,
        end_s=whole.end_s,
        default=whole,
        chunks=chunks,
        spot_eur_mwh=spot_eur_mwh,
    )
