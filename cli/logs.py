"""The daemons' log on standard error: for people, or as JSON lines."""

import json
import logging
import time

from ..records.base import printable

_STANDARD = {*vars(logging.makeLogRecord({})), "message"}


class _Formatter(logging.Formatter):
    def __init__(self, form: str, role: str, link: str | None) -> None:
        self._form, self._role, self._link = form, role, link

    def format(self, record: logging.LogRecord) -> str:
        message, level = record.getMessage(), record.levelname.lower()
        if record.exc_info and record.exc_info[0]:  # a library's; its text may quote a request
            message += f" ({record.exc_info[0].__name__})"
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        if self._form == "json":
            line = {"time": moment, "level": level, "side": self._role, "message": message}
            line |= {"link": self._link} if self._link else {}
            return json.dumps(line | {k: v for k, v in vars(record).items() if k not in _STANDARD})
        who = f"{self._link} {self._role}" if self._link else self._role
        return printable(f"{moment} {who}: {'' if level == 'info' else f'{level}: '}{message}")


def start_log(form: str, role: str, link: str | None) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(form, role, link))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    logging.getLogger("winnow").setLevel(logging.INFO)
