"""A request that is not served."""

from .counts import Cause


class Refusal(Exception):
    """`message` is for the client, `detail` for our log, and `cause` for the metrics."""

    def __init__(
        self, status: int, message: str, detail: str | None = None, cause: Cause = Cause.BAD_REQUEST
    ) -> None:
        self.status, self.message, self.cause = status, message, cause
        self.detail = detail or message
