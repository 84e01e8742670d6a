"""`--method auto` beside each fixed method, on pipes that are fed at a steady rate."""

import asyncio
import json
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from daemons import delaying_proxy, winnow

from winnow_qkd.cli.local_pair import free_ports

from yardsticks import Targets

METHODS = "auto", "winnow", "soft", "cascade"
SLOW_RATES, FAST_RATES = (1e3, 3e4, 1e6), (1e7, 3e7, 1e8)
ROUND_TRIPS = 0.0, 0.02, 0.1
_STEP_SECONDS = 0.1


def feed(source: Path, pipe: Path, rate: float, seconds: float) -> None:
    with suppress(BrokenPipeError), source.open("rb") as file, pipe.open("wb") as out:
        began = time.monotonic()
        for step in range(1, round(seconds / _STEP_SECONDS) + 1):
            out.write(file.read(int(rate * step * _STEP_SECONDS / 8) - file.tell()))
            out.flush()
            time.sleep(max(0, began + step * _STEP_SECONDS - time.monotonic()))


async def run(
    files: list[Path], method: str, rate: float, round_trip: float, seconds: float
) -> float:
    """The key gained for each bit, or 0 if the link fell behind."""
    with tempfile.TemporaryDirectory() as name:
        states, pipes = ([Path(name, side + end) for side in "ab"] for end in ("", ".pipe"))
        await winnow("init", *states)
        for pipe in pipes:
            os.mkfifo(pipe)
        port, via = free_ports(2)
        sides = [
            ("alice", "--listen", port, "--method", method, "--basis-share", "50%"),
            ("bob", "--connect", via if round_trip else port),
        ]
        # A block takes some time even on a link that keeps up: Cascade's, up to 200 round trips.
        spare = 20 + 200 * round_trip if rate in SLOW_RATES else 3 + 30 * round_trip
        async with await delaying_proxy(via, port, round_trip):
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds + spare):
                    hers, *_ = await asyncio.gather(
                        *(
                            winnow(*side, "--state", state, "--input", pipe, "--json")
                            for side, state, pipe in zip(sides, states, pipes, strict=True)
                        ),
                        *(
                            asyncio.to_thread(feed, *pair, rate, seconds)
                            for pair in zip(files, pipes, strict=True)
                        ),
                    )
                    return float(json.loads(hers[0])["gained_bits"] / (rate * seconds))
    return 0.0


async def main(folder: Path) -> None:
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(64))
    files = [folder / "alice.bin", folder / "bob.bin"]
    await winnow("simulate", *files, "--bits", "2^30", "--seed", 1)
    targets = Targets("key gained for each sifted bit at 3% errors; a dash if it fell behind")

    def judge(rate: float, round_trip: float, results: list[float]) -> None:
        each = (
            f"{m} {key:.3f}" if key else f"{m} -" for m, key in zip(METHODS, results, strict=True)
        )
        met = results[0] >= 0.98 * max(results[1:])
        targets.check(f"{rate:,.0f} bit/s, {1000 * round_trip:.0f} ms", ", ".join(each), met)

    for rate in () if "--fast" in sys.argv else SLOW_RATES:
        cells = [[run(files, m, rate, trip, 40) for m in METHODS] for trip in ROUND_TRIPS]
        found = await asyncio.gather(*(asyncio.gather(*cell) for cell in cells))
        for round_trip, results in zip(ROUND_TRIPS, found, strict=True):
            judge(rate, round_trip, results)
    for rate in () if "--slow" in sys.argv else FAST_RATES:
        for round_trip in ROUND_TRIPS[::2]:
            judge(rate, round_trip, [await run(files, m, rate, round_trip, 8) for m in METHODS])
    targets.finish()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
