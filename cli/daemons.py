"""What `winnow alice` and `winnow bob` share: flags in, signals handled, a summary out."""

import asyncio
import json
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..daemon.allocator import keep_freed_memory
from ..daemon.log import log
from ..daemon.process import Daemon
from ..daemon.settings import Settings
from ..daemon.tasks import wait_for_background
from ..protocol.errors import WinnowError
from . import flags, signals
from .counts import count_lines, reading_lines
from .logs import start_log
from .options import option


def _read_config(context: typer.Context, path: Path | None) -> None:
    if path:
        flags.read_config(Settings, context, path)


_CONFIG = option("A TOML file of these settings.", "FILE", callback=_read_config, is_eager=True)


def daemon_command(role: str, make: Callable[[Settings], Daemon], help: str) -> flags.Command:
    @flags.with_flags(Settings, flags.names(Settings, role))
    def command(config: Annotated[Path | None, _CONFIG] = None, **given: Any) -> None:
        settings = flags.build(Settings, given)
        start_log(settings.output.log_format, role, settings.output.name)
        _run(make(settings), settings.output.json)

    command.__doc__ = help
    return command


def _run(daemon: Daemon, as_json: bool) -> None:
    def act_on(received: signal.Signals) -> None:
        if received.name == "SIGHUP":
            daemon.reload()
        else:
            daemon.stop()

    async def main() -> None:
        loop = asyncio.get_running_loop()
        with signals.passed_to(lambda received: loop.call_soon_threadsafe(act_on, received)):
            await daemon.run()

    keep_freed_memory()
    failure = None
    try:
        asyncio.run(main())
    except WinnowError as error:
        failure = error
    wait_for_background()
    summary = daemon.totals.summary()
    if summary["blocks"]:
        log.info("%s", _in_words(summary), extra={"event": "summary", **summary})
    if summary["advice"]:
        log.info("%s", summary["advice"])
    if failure:
        log.error("%s", failure, extra={"event": "failed", "status": failure.status})
    if as_json:
        print(json.dumps(summary | {"error": failure and str(failure)}))
    if failure:
        raise typer.Exit(failure.status)


def _in_words(summary: dict[str, Any]) -> str:
    gained, doubles = summary["gained_bits"], summary["double_clicks"]
    parts = [
        f"gained {gained:,} secret bits from {summary['sifted_bits']:,} sifted"
        if gained > 0
        else f"lost {-gained:,} secret bits: authentication took more from the pool than "
        f"{summary['sifted_bits']:,} sifted bits gave, so collect more at a time",
        f"blocks: {summary['blocks']:,} stored, {summary['failed_blocks']:,} failed",
        f"input read as {summary['read_as']}" + f", with {doubles:,} double clicks" * bool(doubles),
        *reading_lines(summary),
        *count_lines(summary["counts"]),
        f"sized by the {summary['bound']}",
        f"total epsilon {summary['total_epsilon']:g}, over every block that was tried",
        f"assuming {summary['assumptions']}",
    ]
    return "; ".join(parts)
