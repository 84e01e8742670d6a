"""Two daemons on loopback, from files to durable stores. `--tables` measures more."""

import asyncio
import filecmp
import json
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from winnow_qkd.cli.local_pair import free_ports
from winnow_qkd.protocol.laser import Laser, parse_intensity
from winnow_qkd.records.simulate_laser import LaserSource
from winnow_qkd.theory.laser_link import LaserLink

from yardsticks import Targets, fft_rate

LASER = "1:0.55:0.7", "0:0.14:0.3"
WINNOW = [sys.executable, "-P", "-m", "winnow_qkd.cli"]
# A child's peak memory starts from its parent's, so a small process stands between us and each.
MEASURED = [
    *(sys.executable, "-S", "-c"),
    "import os, sys;"
    "_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0);"
    "print(usage.ru_maxrss); sys.exit(bool(status))",
]


async def winnow(*words: object, measured: bool = False) -> list[str]:
    pipe = asyncio.subprocess.PIPE
    command = [*(MEASURED if measured else []), *WINNOW, *map(str, words)]
    process = await asyncio.create_subprocess_exec(*command, stdout=pipe, stderr=pipe)
    try:
        output, log = await process.communicate()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    assert process.returncode == 0, log.decode()[-2000:]
    return output.decode().splitlines()


async def delaying_proxy(port: int, alice_port: int, round_trip: float) -> asyncio.Server:
    async def pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        line: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

        async def deliver() -> None:
            while True:
                due, data = await line.get()
                if due > time.monotonic():
                    await asyncio.sleep(due - time.monotonic())
                if not data:
                    return writer.write_eof()
                writer.write(data)

        delivery, data = asyncio.create_task(deliver()), b"start"
        while data:
            data = await reader.read(1 << 20)
            line.put_nowait((time.monotonic() + round_trip / 2, data))
        await delivery

    async def serve(from_bob: asyncio.StreamReader, to_bob: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            from_alice, to_alice = await asyncio.open_connection(
                "127.0.0.1", alice_port, limit=1 << 20
            )
            await asyncio.gather(pump(from_bob, to_alice), pump(from_alice, to_bob))
            to_alice.close()
        to_bob.close()

    return await asyncio.start_server(serve, "127.0.0.1", port, limit=1 << 20)


async def run(
    files: list[Path], *flags: object, his: tuple[object, ...] = (), round_trip: float = 0.0
) -> dict[str, Any]:
    """Alice's summary, with the rate, the wall-clock rate and the larger peak memory."""
    with tempfile.TemporaryDirectory() as name:
        states, (port, via) = [Path(name, "alice"), Path(name, "bob")], free_ports(2)
        await winnow("init", *states)
        async with await delaying_proxy(via, port, round_trip):
            sides = [
                ("alice", "--listen", port, *flags),
                ("bob", "--connect", via if round_trip else port, *his),
            ]
            began = time.monotonic()
            outputs = await asyncio.gather(
                *(
                    winnow(*side, "--state", state, "--input", file, "--json", measured=True)
                    for side, state, file in zip(sides, states, files, strict=True)
                )
            )
            wall_seconds = time.monotonic() - began
        for state in states:
            await winnow("keys", "export", "--state", state, state / "key")
        assert filecmp.cmp(*(state / "key" for state in states), shallow=False)
    summary: dict[str, Any] = json.loads(outputs[0][0])
    assert not summary["failed_blocks"]
    return summary | {
        "rate": summary["sifted_bits"] / summary["seconds"],
        "wall_rate": summary["sifted_bits"] / wall_seconds,
        "megabytes": max(int(output[1]) for output in outputs) * 1024 / 1e6,
    }


async def best_run(files: list[Path], *flags: object, **more: Any) -> dict[str, Any]:
    """Of three, with the largest peak of memory, and the best of the yardstick's readings."""
    runs = [await run(files, *flags, **more) | {"fft": fft_rate()} for _ in range(3)]
    most = {name: max(one[name] for one in runs) for name in ("megabytes", "fft")}
    return max(runs, key=lambda one: one["rate"]) | most


def raw_files(folder: Path, rows: int) -> list[Path]:
    """Packed: Alice's bits, bases and intensities, then Bob's bits and bases."""
    source = LaserSource(Laser(tuple(map(parse_intensity, LASER))), LaserLink(10, 1e-6, 0.03))
    paths = [folder / f"raw-{number}" for number in range(5)]
    for hers, his in source.chunks(rows, np.random.default_rng(1)):
        strings = hers.bits, hers.bases, ~hers.levels[0], *his.strings()
        for path, bits in zip(paths, strings, strict=True):
            with path.open("ab") as file:
                file.write(bits.to_packed())
    return paths


def show(name: str, result: dict[str, Any]) -> None:
    share, rate = result["secret_bits"] / result["sifted_bits"], result["rate"] / 1e6
    print(
        f"  {name:22}{rate:7,.0f} sifted {share * rate:6,.0f} secret"
        f"  {share:.3f} per bit {result['megabytes']:6,.0f} MB",
        flush=True,
    )


async def main(folder: Path) -> None:
    async def simulated(rate: str, bits: str = "2^29") -> list[Path]:
        files = [folder / "alice.bin", folder / "bob.bin"]
        await winnow("simulate", *files, "--bits", bits, "--qber", rate, "--seed", 1, "--force")
        return files

    targets = Targets("Mbit/s of sifted key at 3% errors, best of three runs")
    results = {}
    for name, bits, flags, wanted in (
        ("soft Winnow", "2^26", ("--method", "soft"), 1.5),
        ("Cascade", "2^27", ("--method", "cascade"), 2.5),
        ("Winnow, blocks of 2^20", "2^27", ("--block-bits", "2^20"), 6),
        ("Winnow", "2^29", (), 12),
    ):
        files = await simulated("3%", bits)
        result = results[name] = await best_run(files, *flags)
        targets.ratio(name, result["rate"], "NumPy's FFT", result["fft"], wanted)
    plain, far = results["Winnow"], await best_run(files, round_trip=0.1)
    targets.ratio("with a round trip of 100 ms", far["rate"], "loopback", plain["rate"], 0.6)

    bits, bases, levels, his_bits, his_bases = raw_files(folder, 1 << 29)
    laser = [word for one in LASER for word in ("--intensity", one)]
    for name, flags in (
        ("with bases", []),
        ("with intensities too", [*laser, "--intensity-file", levels]),
    ):
        raw = results[name] = await best_run(
            [bits, his_bits], "--basis-file", bases, *flags, his=("--basis-file", his_bases)
        )
        targets.ratio(name, raw["rate"], "packed", plain["rate"], 0.5)
    for name, result in {**results, "round trip 100 ms": far}.items():
        show(name, result)
    peak = max(one["megabytes"] for one in (plain, far, raw, results["with bases"]))
    targets.check("peak memory at default settings", f"{peak:9,.0f} MB, target 150", peak < 150)

    if "--tables" in sys.argv:
        print("Mbit/s, single runs")
        for order in (22, 23, 25, 27):
            show(f"blocks of 2^{order}", await run(files, "--block-bits", 1 << order))
        show("round trip 20 ms", await run(files, round_trip=0.02))
        for rate in ("1%", "5%", "8%"):
            show(f"{rate} errors", await run(await simulated(rate)))
    targets.finish()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
