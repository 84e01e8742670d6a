"""The part of the link's state machine that is the same on both sides.

A connection is admitted, greets, is up, and ends. Until it is up, one routine runs it, and waits
for messages and for the disk in turn. From then on each message is handled as it arrives.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from .. import wire
from ..conversation import Stop, checked, require
from ..errors import InputError, LinkError, NoKey, WinnowError
from ..terms import BUNDLES, LIVE
from ..wire import Message
from . import frames
from .admission import Admitted, Permits, admit
from .events import Ended, Event, Notice, Received, Routine, Send, Up, Write
from .greeting import Agreement, greet
from .handshake import Handshake
from .messages import CONTROL, PEER, Beat, Bundle, Close, Files, Hello, Remark, Status
from .pads import Pads
from .storage import NewKey, Storage

T = TypeVar("T")
_MOST_BUNDLED = 64
_MAX_WAITING = 256  # messages that are received and not yet read
_PIECE_BYTES = 1 << 16
_TELLING_SECONDS = 1.0  # to wait for a pad under which to say why we give up
_RAN_OUT = "the key pool ran out: add to it with `winnow pool add`"


class Disconnected(LinkError):
    """The peer can no longer be told anything."""


class Link:
    """Each public method may add to `events`. None raises: a failure comes out as `Ended`."""

    agreement: Agreement  # once it is up

    def __init__(
        self, handshake: Handshake, hello: Hello, permits: Permits, timeout: float, now: float
    ) -> None:
        self.role, self._timeout = handshake.role, timeout
        self.events: deque[Event] = deque()
        self.pads: Pads | None = None
        self.status = self.peer_status = Status()
        self.told = self.heard = Beat(0, 0, Status())  # for what a beat tells beside the status
        self._holding = False
        self.is_up = self.finished = False  # the latter: whether the input came to its end
        self.blocks: set[int] = set()  # in flight
        self._newest_block = CONTROL
        self._now = self._heard_at = self._beat_at = self._fed_at = now
        self._notes = frames.Notes(handshake.challenge, self.role)
        self._unread, self._at_end = bytearray(handshake.unread), False
        self._inbox: deque[tuple[int, Message]] = deque()
        self._outbox: deque[tuple[int, Message]] = deque()
        self._writes: deque[Callable[[Any], None]] = deque()  # what follows each
        self._withdrawing = self._pads_moved = False
        self._said_close = self._heard_close = False
        self._telling: tuple[WinnowError, float] | None = None  # why we give up, and until when
        self._ending: Ended | None = None
        self._routine: Routine[None] | None = self._set_up(handshake, hello, permits)
        self._awaits_message = False
        with self._step():
            self._resume(None)

    # What each side adds.

    def pads_needed(self, hello: Hello) -> int:
        raise NotImplementedError

    def prepare(self, admitted: Admitted) -> Routine[None]:
        """After the greeting, and before the link is up."""
        raise NotImplementedError

    def handle(self, channel: int, message: Message) -> None:
        raise NotImplementedError

    def deposit(self, channel: int, key: NewKey) -> None:
        """A block has made its key. `KeyStored` follows, unless the link ends first."""
        raise NotImplementedError

    def close_if_due(self) -> None:
        raise NotImplementedError

    # What goes in.

    def receive(self, data: bytes) -> None:
        """No bytes mean the end of the stream."""
        with self._step():
            # A long frame counts as it comes. One whose length was altered never ends.
            if (len(self._unread) + len(data)) // _PIECE_BYTES > len(self._unread) // _PIECE_BYTES:
                self._heard_at = self._now
            self._at_end = not data
            if not self._ending:
                self._unread += data

    def written(self, result: object = None, error: WinnowError | None = None) -> None:
        with self._step():
            then = self._writes.popleft()
            if error:
                self._withdrawing = False
                raise error
            then(result)

    def tick(self, now: float) -> None:
        with self._step():
            self._now = now
            # The peer may hold a refill, of which it cannot tell us without a pad that we have.
            if not self.pads or self.pads.left(PEER[self.role]):
                self._fed_at = now
            if now - self._fed_at > self._timeout:
                raise LinkError(_RAN_OUT)
            if now - self._heard_at > self._timeout:
                raise LinkError(
                    f"the peer was silent for {self._timeout:g} s: check the network, or raise "
                    "--timeout"
                )
            if now - self._beat_at >= min(0.5, self._timeout / 4):
                self._beat()

    def send(self, channel: int, message: Message) -> None:
        with self._step():
            self._post(channel, message)

    def drop_block(self, channel: int) -> None:
        """It gives no key. Whatever still comes on its channel is passed over."""
        with self._step():
            self.blocks.discard(channel)

    def set_status(self, status: Status) -> None:
        """Flags go out at once; levels wait for the next beat."""
        before, self.status = self.status, status
        if any(
            new is not old and type(new) is bool for old, new in zip(before, status, strict=True)
        ):
            self._beat()

    def remark(self, text: str) -> None:
        self._note(Remark(wire.text(text)))

    def has(self, feature: str) -> bool:
        return self.is_up and feature in self.agreement.terms.features

    @contextmanager
    def together(self) -> Iterator[None]:
        """What is sent within waits for its end, and so can share a pad."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        with self._step():
            pass

    def fail(self, error: WinnowError) -> None:
        with self._step():
            raise error

    # The steps.

    @contextmanager
    def _step(self) -> Iterator[None]:
        """Around each input: afterwards, do all that has become possible."""
        ended = self._ending and not self._writes
        try:
            yield
            self._read()
        except WinnowError as error:
            self._give_up(error)
        try:
            self._flush()
        except WinnowError as error:
            self._end(error)
        if self._ending and not self._writes and not ended:
            self.events.append(self._ending)

    def _set_up(self, handshake: Handshake, hello: Hello, permits: Permits) -> Routine[None]:
        admitted = yield from admit(handshake, self.pads_needed(hello), permits)
        self.pads, self._pads_moved = Pads(self.role, admitted), True
        self.agreement = yield from greet(self.role, handshake.version, hello)
        yield from self.prepare(admitted)

    def _resume(self, value: object) -> None:
        self._awaits_message = False
        while self._routine:
            try:
                request, value = self._routine.send(value), None
            except StopIteration:
                self._routine, self.is_up = None, True
                return self.events.append(Up())
            if request is None:
                self._awaits_message = True
                return
            if isinstance(request, Write):
                return self._write(request.job, self._resume)
            if isinstance(request, Notice):
                self.events.append(request)
            elif self.pads:
                self._post(CONTROL, request)
            else:
                self._note(request)

    def _read(self) -> None:
        while not self._ending:
            if self._inbox and (self._awaits_message or self.is_up):
                self._take_message(*self._inbox.popleft())
            elif not (self.pads or self._awaits_message):
                return  # the next frame may be for the pads that are still being agreed
            elif frame := frames.take_frame(self._unread):
                self._heard_at = self._now
                self._take_frame(frame)
            elif self._at_end and not (self._heard_close or self._inbox):
                raise Disconnected("the connection was cut: check the peer and the network")
            else:
                return

    def _take_frame(self, frame: frames.Frame) -> None:
        if frame.position == frames.NOTE or not self.pads:
            return self._take_note(self._notes.unseal(frame))
        self.pads.check(frame)
        self._pads_moved = True
        if not self._telling:
            require(len(self._inbox) < _MAX_WAITING, "too many messages at once")
            channel, message = wire.decode(frame.body)
            bodies = message.bodies if isinstance(message, Bundle) else None
            require(len(bodies or ()) <= _MOST_BUNDLED, "too many messages in a bundle")
            self._inbox.extend(map(wire.decode, bodies) if bodies else [(channel, message)])

    def _take_note(self, note: Message) -> None:
        if isinstance(note, Stop):
            raise Disconnected(f"the peer gave up: {note.cause}")
        if not self.pads:
            self._resume(note)
        elif isinstance(note, Remark):
            self.events.append(Notice(note.text))
        elif isinstance(note, Files) and self.role == "alice" and self.is_up:
            self.events.append(Received(CONTROL, note))
        elif isinstance(note, Files) and self.role == "alice":
            pass  # it crossed our word that we give up
        else:
            self.pads.hear(beat := checked(note, Beat))
            old, new = self.peer_status, beat.mood
            self.peer_status, self.heard = new, beat
            if self.is_up and (new.exported, new.drawn) != (old.exported, old.drawn):
                self._write(lambda store: store.ledger.hear(new))

    def _take_message(self, channel: int, message: Message) -> None:
        if channel in self.blocks:
            self.handle(channel, message)
        elif channel != CONTROL:  # it crossed our word that the block has ended
            require(channel <= self._newest_block, "a message for a block that was not opened")
        elif isinstance(message, Stop):
            kind = {InputError.status: InputError, NoKey.status: NoKey}.get(message.status)
            self._end((kind or LinkError)(f"the peer gave up: {message.cause}"))
        elif not self.is_up:
            self._resume(message)
        elif isinstance(message, Close):
            self._heard_close, self.finished = True, message.finished
            require(self._said_close or self.role == "bob", "a close that was not asked for")
        else:
            self.handle(CONTROL, message)

    def _flush(self) -> None:
        if self._ending or not (pads := self.pads):
            return
        if self.is_up:
            self.close_if_due()
        while self._outbox and pads.can_send() and not self._holding:
            self.events.append(Send(pads.seal(self._next_body())))
            self._pads_moved = True
        if self._telling:
            if not self._outbox or self._now > self._telling[1]:
                return self._end(self._telling[0], tell=bool(self._outbox))
        elif self._said_close and self._heard_close and not (self._outbox or self._writes):
            unused = pads.give_back()
            self._write(lambda store: store.pool.give_back(unused))
            return self._end(None)
        if self._pads_moved and not self._withdrawing:
            self._pads_moved = False
            if wanted := pads.wanted():
                self._withdrawing = True
                self._write(lambda store: store.pool.withdraw(wanted), self._withdrawn)

    def _next_body(self) -> bytes:
        """Messages that wait together share a pad."""
        bodies = [wire.encode(*self._outbox.popleft())]
        while self._outbox and self.has(BUNDLES) and len(bodies) < _MOST_BUNDLED:
            body = wire.encode(*self._outbox[0])
            if sum(map(len, bodies)) + len(body) > wire.MAX_BODY_BYTES // 2:
                break
            bodies.append(body)
            self._outbox.popleft()
        return wire.encode(CONTROL, Bundle(tuple(bodies))) if bodies[1:] else bodies[0]

    def _withdrawn(self, taken: dict[Any, Any]) -> None:
        assert self.pads
        self._withdrawing = False
        self.pads.add(taken)
        if any(runs for runs, _ in taken.values()):
            self._beat()
        elif self._outbox and not (self.pads.left(self.role) or self._pads_moved):
            raise LinkError(_RAN_OUT)

    def _refilled(self) -> None:
        self._pads_moved = True

    def _give_up(self, error: WinnowError) -> None:
        """Say why: under a pad if one can be had, and otherwise in a note."""
        if self._telling or isinstance(error, Disconnected):
            return self._end(self._telling[0] if self._telling else error)
        if self._ending or self._said_close or not self.pads:
            return self._end(error, tell=True)
        patient = isinstance(error, InputError | NoKey)  # else the link itself is in doubt
        if not patient:
            self._outbox.clear()
        self._post(CONTROL, _stop(error))
        self._telling = error, self._now + (_TELLING_SECONDS if patient else -1)
        self._routine, self._awaits_message, self.is_up = None, False, False
        self._inbox.clear()

    def _end(self, error: WinnowError | None, tell: bool = False) -> None:
        if error and tell:
            self._note(_stop(error))
        if not (self._ending and self._ending.error):
            self._ending = Ended(error)
        self._routine, self.is_up = None, False

    def _post(self, channel: int, message: Message) -> None:
        if not (self._said_close or self._telling):
            self._outbox.append((channel, message))
            self._said_close = isinstance(message, Close)

    def _note(self, note: Message) -> None:
        if not self._ending:
            self.events.append(Send(self._notes.seal(note)))

    def _beat(self) -> None:
        if self.pads:
            self._beat_at = self._now
            beat = self.pads.beat(self.status)
            counts = {
                name: getattr(beat, name) for name in ("messages_sent", "pads_granted", "mood")
            }
            self._note(replace(self.told, **counts) if self.has(LIVE) else beat)

    def _write(self, job: Callable[[Storage], T], then: Callable[[T], None] | None = None) -> None:
        self._writes.append(then or (lambda _: None))
        self.events.append(Write(job))

    def _begin_block(self) -> int:
        self._newest_block += 1
        self.blocks.add(self._newest_block)
        return self._newest_block


def _stop(error: WinnowError) -> Stop:
    status = error.status if isinstance(error, InputError | NoKey) else LinkError.status
    return Stop(status, wire.text(error))
