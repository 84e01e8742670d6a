"""Key for applications, over ETSI GS QKD 014."""

from contextlib import AbstractAsyncContextManager, nullcontext

from ..store import Database
from .settings import DeliverySettings

__all__ = ["DeliverySettings", "serving"]


def serving(
    settings: DeliverySettings, db: Database, max_store_bytes: int
) -> AbstractAsyncContextManager[None]:
    if settings.serve is None:
        return nullcontext()
    from . import server  # its libraries would double the time that a daemon takes to start

    return server.serving(settings, db, max_store_bytes)
