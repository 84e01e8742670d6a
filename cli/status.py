"""winnow status"""

import json
import time
from contextlib import closing, suppress
from typing import Annotated, Any

from ..records.base import printable
from ..store import Database
from ..store.status import ago, status
from .options import Json, State, switch


def command(
    state: State,
    as_json: Json = False,
    watch: Annotated[bool, switch("--watch", "A line a second, until Ctrl-C.")] = False,
) -> None:
    """Show what a state folder holds. It works beside a running daemon."""
    with closing(Database(state, read_only=True)) as db, suppress(KeyboardInterrupt):
        db.check()
        while True:
            now = status(db)
            print(json.dumps(now) if as_json else _line(now) if watch else _page(now), flush=True)
            if not watch:
                return
            time.sleep(1)


def _rates(now: dict[str, Any]) -> tuple[str, str]:
    errors = "-" if now["error_rate"] is None else f"{now['error_rate']:.2%}"
    return errors, f"{now['key_rate']:,.0f}"


def _line(now: dict[str, Any]) -> str:
    errors, key = _rates(now)
    trouble = now["trouble"] if now["running"] else "no daemon is running"
    line = (
        f"{time.strftime('%H:%M:%S')}  error rate {errors}  key rate {key} bit/s  "
        f"pool {now['pool_bits']:,} bits  store {now['stored_bits']:,} bits  "
        f"blocks {now['blocks']:,} ({now['failed_blocks']:,} failed)"
    )
    if trouble:
        line += f"  {trouble}"
    return printable(line)


def _health(now: dict[str, Any]) -> str:
    if not now["running"]:
        return "no daemon is running"
    return f"not healthy: {now['trouble']}" if now["trouble"] else "healthy"


def _last_key(at: float | None) -> str:
    if at is None:
        return "none yet"
    return f"{time.strftime('%Y-%m-%d %H:%M:%S', time.gmtime(at))} UTC, {ago(time.time() - at)}"


def _page(now: dict[str, Any]) -> str:
    errors, key = _rates(now)
    lines = [f"link        {now['name']}"] if now["name"] else []
    lines += [
        f"side        {now['role'].title()}{', running' if now['running'] else ''}",
        f"health      {_health(now)}",
        f"store       {now['stored_bits']:,} bits: {now['export_bits']:,} for export, "
        f"{now['delivery_bits']:,} for delivery",
        f"pool        {now['pool_bits']:,} bits, of which {now['reserve_bits']:,} in reserve",
        f"blocks      {now['blocks']:,} stored, {now['failed_blocks']:,} failed",
        f"error rate  {errors}",
        f"key rate    {key} bit/s",
        f"last key    {_last_key(now['last_key_time'])}",
    ]
    if now["running"]:
        lines.append(f"gathered    {now['gathered_bits']:,} bits for the next block")
        lines.append(
            f"backlog     {now['backlog_files']:,} file" + "s" * (now["backlog_files"] != 1)
        )
    if now["erasure_pending"] and not now["running"]:
        lines.append("erasure     used key may be on the disk until a daemon or an export runs")
    if now["pending_bits"]:
        lines.append(f"pending     {now['pending_bits']:,} bits, until the next word from Alice")
    if now["added_pool_bits"]:
        lines.append(f"added       {now['added_pool_bits']:,} pool bits, until the peer has them")
    return "\n".join(map(printable, lines))
