"""Whether the two ends name the same applications. A key drawn for a wrong name is lost."""

from collections.abc import Iterator

from .events import Notice
from .messages import Hello

_MOST_SHOWN = 8


def name_warnings(ours: Hello, theirs: Hello) -> Iterator[Notice]:
    """None if either side serves no key, or is of a version that does not send its names."""
    if not (ours.sae and theirs.sae):
        return
    for our_flag, here, their_flag, there in (
        ("--peer-sae", {*ours.peer_sae}, "--sae", {*theirs.sae}),
        ("--sae", {*ours.sae}, "--peer-sae", {*theirs.peer_sae}),
    ):
        if here != there:
            yield Notice(
                f"our {our_flag} and the peer's {their_flag} differ: only we name "
                f"{_listed(here - there)}, and only the peer names {_listed(there - here)}. "
                "Key drawn for or by such an application cannot be fetched: make the lists equal",
                {"event": "names"},
            )


def _listed(names: set[str]) -> str:
    shown = ", ".join(repr(name[:100]) for name in sorted(names)[:_MOST_SHOWN]) or "none"
    return shown + (f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else "")
