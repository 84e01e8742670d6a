"""What `winnow alice` and `winnow bob` share: flags in, signals handled, a summary out."""

import asyncio
import gc
import inspect
import json
import signal
from collections.abc import Callable, Coroutine
from typing import Any

import typer

from ..node.allocator import keep_freed_memory
from ..node.daemon import Daemon
from ..node.report import event, log
from ..protocol.errors import WinnowError
from .flags import Flags, flag_names
from .logs import start_log

Connect = Callable[[Daemon], Coroutine[Any, Any, None]]


def daemon_command(role: str, connect: Connect, help: str) -> Callable[..., None]:
    """A command for Typer, whose parameters are this role's flags."""

    def command(**given: Any) -> None:
        _run(role, connect, Flags(**given))

    parameters = [
        p for p in inspect.signature(Flags).parameters.values() if p.name in flag_names(role)
    ]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__doc__ = help
    return command


def _run(role: str, connect: Connect, flags: Flags) -> None:
    start_log(flags.log_format, role)
    daemon = Daemon(flags.settings(role))

    async def main() -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
        await daemon.run(connect)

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
            extra=event("summary", **summary),
        )
    if summary["advice"]:
        log.info("%s", summary["advice"])
    if failure:
        log.error("%s", failure, extra=event("failed", status=failure.status))
    if flags.json:
        print(json.dumps(summary | {"error": failure and str(failure)}))
    if failure:
        raise typer.Exit(failure.status)
