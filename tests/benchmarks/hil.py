"""Every scenario against the real controller, then some against ones with a flaw that they must catch."""

import asyncio
import logging
import shlex
import sys
import time

from tests.support.broken_controller import FLAWS, command
from twin.hil.report import print_table
from twin.hil.run import Setup, play_all
from twin.hil.scenario import find_scenarios


async def against_flaws():
    places = asyncio.Semaphore(3)

    async def one(flaw, names):
        async with places:
            verdicts = await play_all(
                find_scenarios(names.split()), Setup(controller=shlex.split(command(flaw)))
            )
        missed = [each.name for each in verdicts if each.passed or "at the start" in each.failures[0]]
        for each in verdicts:
            verdict = "MISSED" if each.name in missed else "caught"
            print(f"{verdict} {flaw} in {each.name}: {'; '.join(each.failures)}", flush=True)
        return missed

    missed = await asyncio.gather(*(one(flaw, names) for flaw, (_, names) in FLAWS.items()))
    return [name for names in missed for name in names]


logging.disable(logging.ERROR)
started_s = time.monotonic()
verdicts = asyncio.run(play_all(find_scenarios(()), Setup()))
print_table(verdicts)
print(f"{len(verdicts)} scenarios in {time.monotonic() - started_s:.0f} s\n")
missed = asyncio.run(against_flaws())
print(f"{len(FLAWS)} flawed controllers; {len(missed)} of their scenarios missed the flaw")
sys.exit(bool(missed) or not all(verdict.passed for verdict in verdicts))
