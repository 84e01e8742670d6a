"""What `winnow alice` and `winnow bob` share: flags in, signals handled, a summary out."""

import asyncio
import gc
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
from ..protocol.errors import WinnowError
from . import flags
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
        start_log(settings.output.log_format, role)
        _run(make(settings), settings.output.json)

    command.__doc__ = help
    return command


def _run(daemon: Daemon, as_json: bool) -> None:
    async def main() -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
        if hasattr(signal, "SIGHUP"):
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.delivery.reload)
        await daemon.run()

    keep_freed_memory()
    gc.freeze()  # the modules are here to stay, and need not be searched for cycles again
    failure = None
    try:
        asyncio.run(main())
    except WinnowError as error:
        failure = error
    summary = daemon.totals.summary()
    if summary["blocks"]:
        log.info(
            f"made {summary['secret_bits']:,} secret bits from {summary['sifted_bits']:,} sifted; "
            f"blocks: {summary['blocks']:,} stored, {summary['failed_blocks']:,} failed; "
            f"sized by the {summary['bound']}; assuming {summary['assumptions']}",
            extra={"event": "summary", **summary},
        )
    if summary["advice"]:
        log.info("%s", summary["advice"])
    if failure:
        log.error("%s", failure, extra={"event": "failed", "status": failure.status})
    if as_json:
        print(json.dumps(summary | {"error": failure and str(failure)}))
    if failure:
        raise typer.Exit(failure.status)
