"""Whether the two ends name the same applications. A key drawn for a wrong name is lost."""

from collections.abc import Iterator
from typing import NamedTuple

from .. import wire
from .events import Notice
from .messages import Hello

_MOST_SHOWN = 8


class KeyServer(NamedTuple):
    """Which keys one end hands out, as its greeting says. The defaults rule no key out."""

    serving: bool = True
    sae: tuple[str, ...] = ()
    peer_sae: tuple[str, ...] = ()
    min_key_bits: int = 0

    @classmethod
    def stated_in(cls, hello: Hello) -> "KeyServer":
        return cls(hello.serving, hello.sae, hello.peer_sae, hello.min_key_bits)

    def missing_name(self, master: str, slave: str) -> str | None:
        """The option that it lacks to give `slave` a key that `master` drew at the other end."""
        if not self.sae:  # an older version does not send its names
            return None
        if wire.text(slave) not in self.sae:
            return f"--sae {slave!r}"
        if wire.text(master) not in self.peer_sae:
            return f"--peer-sae {master!r}"
        return None


def name_warnings(ours: Hello, theirs: Hello) -> Iterator[Notice]:
    """Say for which applications no key will be drawn, since the other end would not give it."""
    if ours.serving and not theirs.serving:
        yield Notice(
            "the peer runs without --serve, so no key can be drawn here: give it --serve too",
            {"event": "names"},
        )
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
                "No key can be drawn for or by such an application: make the lists equal",
                {"event": "names"},
            )


def _listed(names: set[str]) -> str:
    shown = ", ".join(repr(name[:100]) for name in sorted(names)[:_MOST_SHOWN]) or "none"
    return shown + (f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else "")
