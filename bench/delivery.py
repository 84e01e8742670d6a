"""Single-key requests on kept-alive connections, against a bare route with one durable commit."""

import asyncio
import multiprocessing
import os
import sqlite3
import ssl
import statistics
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import aiohttp
from aiohttp import web

from winnow_qkd.cli import local_pair
from winnow_qkd.delivery.authority import make_certificates
from winnow_qkd.delivery.certificates import load_into
from winnow_qkd.delivery.credentials import Credentials
from winnow_qkd.protocol.link.messages import Deposit, Share, Stock
from winnow_qkd.protocol.link.storage import NewKey
from winnow_qkd.store import Database, pool
from winnow_qkd.store.ledger import Ledger

from yardsticks import Targets

CONNECTIONS, REQUESTS, ROUNDS = 4, 100, 9  # 900 keys in all, which the small store can give


def bare_server(folder: Path, port: int) -> None:
    db = sqlite3.connect(folder / "bare.db", isolation_level=None)
    db.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE t (k BLOB)"
    )

    async def route(request: web.Request) -> web.Response:
        db.execute("INSERT INTO t VALUES (?)", (os.urandom(32),))
        return web.json_response({"keys": [{"key_ID": ""}]})

    app = web.Application()
    app.router.add_get("/{path:.*}", route)
    context = Credentials(folder / "certs", ()).context
    web.run_app(app, host="127.0.0.1", port=port, ssl_context=context, access_log=None, print=None)


def start_link(stack: ExitStack, folder: Path, certs: Path, keys: int) -> list[int]:
    """Two daemons whose stores hold so many keys of 256 bits for Alice's end to draw."""
    pool.create_pair(folder / "alice", folder / "bob")
    key, ports, flags = os.urandom(32 * keys), local_pair.free_ports(2), []
    deposit = Deposit(1, 0, (Share(Stock.DELIVERY_ALICE, 0, len(key)),), ())
    (folder / "input").mkdir()
    for role, port, names in zip(("alice", "bob"), ports, ("ab", "ba"), strict=True):
        with closing(Database(folder / role)) as db:
            Ledger(db).commit(deposit, NewKey(key, 8 * len(key)))
        flags.append(["--input", folder / "input", "--serve", port, "--certs", certs])
        flags[-1] += ["--sae", names[0], "--peer-sae", names[1]]
    events = stack.enter_context(local_pair.running(folder, *flags)).events()
    next(event for event in events if event.get("event") == "up")
    return ports


async def rate(session: aiohttp.ClientSession, urls: list[str]) -> tuple[float, list[str]]:
    ids = []

    async def client() -> None:
        while urls:
            async with session.get(urls.pop()) as response:
                ids.append((await response.json())["keys"][0]["key_ID"])

    began = time.perf_counter()
    await asyncio.gather(*(client() for _ in range(CONNECTIONS)))
    return len(ids) / (time.perf_counter() - began), ids


async def measure(certs: Path, servers: dict[str, list[int]]) -> dict[str, float]:
    """The servers take turns, so that the disk's moods fall on all alike."""

    def session(name: str) -> aiohttp.ClientSession:
        context = load_into(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), certs, name)
        return aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=context))

    rates: dict[str, list[float]] = {}
    async with session("a") as master, session("b") as slave:
        for _ in range(ROUNDS):
            for name, ports in servers.items():
                here, there = (f"https://127.0.0.1:{port}/api/v1/keys" for port in ports)
                drawing, ids = await rate(master, [f"{here}/b/enc_keys"] * REQUESTS)
                fetching, _ = await rate(slave, [f"{there}/a/dec_keys?key_ID={i}" for i in ids])
                rates.setdefault(f"enc_keys {name}", []).append(drawing)
                rates.setdefault(f"dec_keys {name}", []).append(fetching)
    return {name: statistics.median(values) for name, values in rates.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, certs = Path(name), Path(name, "certs")
        make_certificates(certs, ["a", "b"], [])
        [port] = local_pair.free_ports(1)
        bare = multiprocessing.Process(target=bare_server, args=(folder, port))
        bare.start()
        stack.callback(bare.terminate)
        servers = {
            "bare": [port, port],
            "small": start_link(stack, folder / "small", certs, 1000),
            "large": start_link(stack, folder / "large", certs, 1_000_000),
        }
        rates = asyncio.run(measure(certs, servers))
    targets = Targets(f"Requests per second on {CONNECTIONS} connections")
    for route in ("enc_keys", "dec_keys"):
        bare_rate, small, large = (rates[f"{route} {name}"] for name in servers)
        targets.ratio(f"{route}, a thousand keys", small, "the bare route", bare_rate, 0.5, unit=1)
        targets.ratio(f"{route}, a million keys", large, "the bare route", bare_rate, 0.5, unit=1)
        # A tenth is the scatter between two runs on the same store.
        targets.ratio(f"{route}, a million keys", large, "a thousand", small, 0.9, unit=1)
    targets.finish()


if __name__ == "__main__":
    main()
