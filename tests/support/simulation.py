"""Two whole link machines and their stores, joined in memory. One seed decides all that happens.

The network, each disk and each block advance one step at a time, in an order that the seed draws.
"""

import random
import sqlite3
import struct
import tempfile
from collections import Counter, deque
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path

from winnow_qkd.alice.link import AliceLink
from winnow_qkd.bob.link import BobLink
from winnow_qkd.kernels import Bits
from winnow_qkd.protocol.conversation import Party, expect
from winnow_qkd.protocol.errors import LinkError, NoKey
from winnow_qkd.protocol.link import events
from winnow_qkd.protocol.link.admission import Permits
from winnow_qkd.protocol.link.handshake import Handshake
from winnow_qkd.protocol.link.messages import (
    KEY_STOCKS,
    NO_ACCOUNTS,
    POOL_STOCKS,
    Hello,
    Open,
    Piece,
)
from winnow_qkd.protocol.link.storage import NewKey
from winnow_qkd.protocol.spans import END, Span
from winnow_qkd.protocol.terms import FEATURES
from winnow_qkd.protocol.verify import Match, Proceed
from winnow_qkd.store import Database, pool, stocks, storage_of
from winnow_qkd.store.database import DiskError

from harness import ROLES
from proxy import OTHER

HELLO = Hello(
    *("winnow", (), 1 << 20, 0.0, 1e-10, None, True, False, None, False, False),
    accounts=NO_ACCOUNTS,
    features=FEATURES,
)
LINKS = {"alice": AliceLink, "bob": BobLink}


class MemoryDatabase(Database):
    def __init__(self, image):
        self._image = image
        super().__init__(Path("memory"))

    def _connect(self):
        connection = sqlite3.connect(":memory:", isolation_level=None)
        connection.deserialize(self._image)
        return connection

    def locked(self, purpose, patience_seconds=0):
        return nullcontext()

    def image(self):
        return self._connection.serialize()


@cache
def fresh_images(pool_bytes):
    with tempfile.TemporaryDirectory() as name:
        pool.create_pair(*(Path(name, role) for role in ROLES), pool_bytes)
        images = {role: bytearray(Path(name, role, "state.db").read_bytes()) for role in ROLES}
    for image in images.values():
        image[18:20] = b"\1\1"  # no write-ahead log, which memory does not have
    return images


def toy_block(side, number):
    """A short exchange that ends with the same key on both sides, or now and then with none."""
    rng = random.Random(f"{side.world.seed} {number}")
    for _ in range(rng.randrange(1, 3)):
        if side.role == "alice":
            yield Proceed(b"")
            yield from expect(Match)
        else:
            yield from expect(Proceed)
            yield Match()
    hopeless = rng.random() < 0.15
    if side.role == "bob":
        yield from expect(Match)
    elif hopeless:
        raise NoKey("too many errors")
    else:
        yield Match()
    return Bits.from_packed(rng.randbytes(rng.choice([40, 700, 3000])))


class Side:
    def __init__(self, world, role, image):
        self.world, self.role, self.db = world, role, MemoryDatabase(image)
        self.forget()

    def forget(self):
        """All that a crash takes."""
        self.link, self.parties = None, {}
        self.arriving, self.to_write, self.written, self.work = (deque() for _ in range(4))
        self.pads, self.has_sent = {}, False

    def actions(self):
        queues = [
            (self.arriving, self.receive),
            (self.to_write, self.write),
            (self.written, self.answer),
            (self.work, self.compute),
        ]
        return [action for queue, action in queues if queue and self.link]

    def receive(self):
        data = self.arriving.popleft()
        if data[1:] and self.world.splits and self.world.rng.random() < 0.1:
            cut = self.world.rng.randrange(1, len(data))
            self.arriving.appendleft(data[cut:])
            data = data[:cut]
        self.link.receive(data)

    def write(self):
        job, storage = self.to_write.popleft(), storage_of(self.db)
        if self.world.disk_fails == self.role:
            self.world.disk_fails = None
            return self.written.append({"error": DiskError("the disk is full")})
        commit, withdraw = storage.ledger.commit, storage.pool.withdraw
        storage.ledger.commit = lambda *both: (commit(*both), self.world.note_commit(*both))
        storage.pool.withdraw = lambda wanted: self._note_pads(withdraw(wanted))
        try:
            self.written.append({"result": job(storage)})
        except LinkError as error:  # such as a commit that follows one that failed
            self.written.append({"error": error})
        self.world.check_no_key_is_one_sided()

    def answer(self):
        self.link.written(**self.written.popleft())

    def compute(self):
        channel, message = self.work.popleft()
        if party := self.parties.get(channel):
            try:
                party.advance(message)
            except NoKey:
                del self.parties[channel]
                return self.link.drop_block(channel)
            if party.done:
                secret = self.parties.pop(channel).result
                self.link.deposit(channel, NewKey(secret.to_packed()[: len(secret) // 8]))

    def begin_block(self, channel, number):
        def send(message):
            self.world.on_message(self, number, message)
            self.link.send(channel, message)

        self.parties[channel] = Party(self.world.block(self, number), send)
        self.work.append((channel, None))

    def drain(self):
        while self.link and self.link.events:
            match self.link.events.popleft():
                case events.Send(data):
                    self._send(data)
                case events.Write(job):
                    self.to_write.append(job)
                case events.Received(0, order):
                    self.begin_block(order.block, order.pieces[0].start)
                case events.Received(channel, message):
                    self.work.append((channel, message))
                case events.KeyStored():
                    self.world.tally[f"stored by {self.role}"] += 1
                case events.Notice(text):
                    self.world.tally["rollbacks" if "older copy" in text else "moves"] += 1
                case events.Ended(error):
                    self.world.endings.append(error)
                    self.hang_up()

    def hang_up(self):
        if self.world.connected:
            self.world.sides[OTHER[self.role]].arriving.append(b"")
        self.forget()

    def _note_pads(self, withdrawn):
        for stock, (runs, _) in withdrawn.items():
            for start, data in runs:
                for at in range(0, len(data), 16):
                    self.pads[stock * END + start + at] = data[at : at + 16]
        return withdrawn

    def _send(self, data):
        _, place = struct.unpack_from(">IQ", data)
        if place != 2**64 - 1:
            hash_key = min(at for at in self.pads if at // END == place // END)
            for used in [place] if self.has_sent else [hash_key, place]:
                self.world.check_pad_is_fresh(used, self.pads[used])
            self.has_sent = True
        if self.world.connected:
            self.world.sides[OTHER[self.role]].arriving.append(data)


class World:
    def __init__(self, seed, block=toy_block, pool_bytes=16_384, splits=True):
        self.seed, self.rng, self.block, self.splits = seed, random.Random(seed), block, splits
        self.sides = {role: Side(self, role, fresh_images(pool_bytes)[role]) for role in ROLES}
        self.alice, self.bob = self.sides.values()
        self.now, self.connected, self.disk_fails, self.serving = 0.0, False, None, False
        self.blocks_opened, self.blocks_wanted, self.at_once = 0, 0, 1
        self.used_pads, self.endings, self.tally = set(), [], Counter()
        self.promised, self.backup, self.in_step = [], None, True

    # What must hold.

    def check_pad_is_fresh(self, place, pad):
        assert pad not in self.used_pads, "a pad was used twice"
        self.used_pads.add(pad)
        stock, position = divmod(place, END)
        for side in self.sides.values() if self.in_step else ():
            on_disk = stocks.held_spans(side.db, stock, position, position + 16)
            assert not on_disk, "a pad was used while a disk still held it"

    def check_no_key_is_one_sided(self):
        if self.in_step:
            hers, his = (side.db.get("last_serial", 0) for side in self.sides.values())
            pending = self.bob.db.one("SELECT 1 FROM pending WHERE serial = ?", hers)
            assert hers == his or (hers > his and pending), "a key exists on one side only"

    def check_stores(self):
        """After a connection that ended in good order."""
        hers, his = (
            [stocks.joined(stocks.read(side.db, stock, Span(0, END))) for stock in KEY_STOCKS]
            for side in self.sides.values()
        )
        assert hers == his, "the stores differ"
        held = Counter(b"".join(hers))
        promised = Counter(b"".join(self.promised))
        assert held >= promised if self.backup else held == promised, "a key was lost"

    def note_commit(self, deposit, key):
        to_pool = sum(share.size for share in deposit.shares if share.stock in POOL_STOCKS)
        self.promised.append(key.data[to_pool:])
        self.tally["refills"] += bool(to_pool)

    def on_message(self, side, number, message):
        """For tests that watch a block's stages."""

    # What happens.

    def connect(self):
        key, self.connected = self.alice.db.get("gate_key"), True
        gates = {
            role: Handshake(role, key, self.rng.randbytes(32), role == "bob") for role in ROLES
        }
        for sender in ("bob", "alice", "bob"):
            gates[OTHER[sender]].receive(gates[sender].outgoing)
        hello = replace(HELLO, serving=self.serving)
        for role, side in self.sides.items():
            side.forget()
            side.link = LINKS[role](gates[role], hello, Permits(use_reserve=True), 30, self.now)
        for side in self.sides.values():
            side.drain()

    def step(self):
        """One step of a live connection. Returns its name, or None when both sides have ended."""
        self._lead()
        actions = [action for side in self.sides.values() for action in side.actions()]
        if not any(side.link for side in self.sides.values()):
            return None
        action = self.rng.choice(actions) if actions and self.rng.random() < 0.98 else self.tick
        action()
        for side in self.sides.values():
            side.drain()
        self.in_step |= all(side.link and side.link.is_up for side in self.sides.values())
        return action.__name__

    def tick(self):
        self.now += self.rng.uniform(0, 0.7)
        for side in self.sides.values():
            if side.link:
                side.link.tick(self.now)

    def _lead(self):
        link = self.alice.link
        if not (link and link.is_up):
            return
        if self.blocks_opened >= self.blocks_wanted:
            link.close(finished=True)
        elif len(link.blocks) < self.at_once and link.can_pay():
            number = self.blocks_opened = self.blocks_opened + 1
            self.alice.begin_block(
                link.open_block(Open(0, (Piece(b"", number, number + 1),), ())), number
            )
            self.tally["in flight"] = max(self.tally["in flight"], len(link.blocks))
        self.alice.drain()

    def cut(self, silently=False):
        """What is on its way arrives in part."""
        for side in self.sides.values() if self.connected else ():
            for _ in range(self.rng.randint(0, len(side.arriving))):
                side.arriving.pop()
            side.arriving.extend([] if silently else [b""])
        self.connected = False

    def crash(self, role):
        self.cut()
        self.sides[role].forget()

    def back_up(self, role):
        db = self.sides[role].db
        self.backup = role, db.image(), db.get("blocks", 0)

    def restore(self):
        role, image, _ = self.backup
        self.crash(role)
        self.sides[role].db, self.in_step = MemoryDatabase(image), False

    def forfeit(self):
        """The key that was made after a backup is lost with the return to it."""
        if not self.in_step:
            del self.promised[self.backup[2] :]

    def run(self, steps=20_000):
        """Returns whether the connection is still there after so many steps."""
        return all(self.step() for _ in range(steps))

    def finish(self, blocks=1):
        """Let the present connection end, and see a sound one make more key."""
        assert not self.run(), "the link hangs"
        self.disk_fails, self.blocks_wanted = None, self.blocks_opened + blocks
        self.connect()
        assert not self.run(), "the link hangs"
        assert self.endings[-2:] == [None, None], self.endings[-2:]
        self.check_stores()


def random_schedule(seed):
    """Several blocks in flight, with cuts, crashes, full disks, and a rollback or moves of key."""
    world = World(seed)
    rng, backup_of = world.rng, world.rng.choice([None, *ROLES])
    world.at_once = rng.randint(1, 5)
    for _ in range(rng.randint(1, 3)):
        world.blocks_wanted = world.blocks_opened + rng.randint(1, 6)
        world.serving = not backup_of and rng.random() < 0.3
        world.connect()
        world.run(rng.randrange(150))
        if backup_of and not world.backup:
            world.back_up(backup_of)
        world.run(rng.randrange(150))
        fault = rng.choice(["cut", "dead cable", "crash", "disk", "restore", "restore"])
        if fault == "restore" and world.backup:
            world.restore()
        elif fault == "crash":
            world.crash(rng.choice(ROLES))
        elif fault == "disk":
            world.disk_fails = rng.choice(ROLES)
        else:
            world.cut(silently=fault == "dead cable")
        assert not world.run(), "the link hangs"
        world.forfeit()
    world.finish()
    return world.tally
