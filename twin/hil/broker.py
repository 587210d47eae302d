"""The embedded broker as a process of its own, so that a scenario can kill it. It ends with its input."""

import asyncio
import logging
import sys

from twin.hardware.broker import embedded_broker


async def _serve(port: int) -> None:
    async with embedded_broker(port):
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    logging.disable(logging.ERROR)  # clients that vanish are the point
    asyncio.run(_serve(int(sys.argv[1])))
