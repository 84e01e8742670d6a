"""Either side may be the one that listens, and SIGHUP ends neither."""

import signal

from harness import keys, wait_for


def test_alice_connects_and_bob_listens(sites):
    sites.write(*keys(100_000))
    sites.run(alice={"connect": sites.port}, bob={"listen": sites.port})
    assert 8 * len(sites.equal_keys()) > 20_000


def test_such_a_link_comes_back_after_either_side_dies(sites):
    sites.watch(connect=sites.port, block_bits=1 << 16)
    sites.flags["bob"]["listen"] = sites.port
    sides = dict(zip(("alice", "bob"), sites.start_both(), strict=True))
    for blocks, role in enumerate(sides, 1):
        wait_for(lambda role=role: sides[role].events("up"))
        sides[role].kill()
        sides[role] = sites.start(role)
        sites.feed()
        sites.wait_for_blocks(blocks)
    for side in sides.values():
        side.popen.send_signal(signal.SIGHUP)
        wait_for(lambda side=side: "none were reloaded" in side.log)
        side.stop()
    assert sites.equal_keys()


def test_one_side_cannot_do_both(sites):
    both = sites.start("bob", listen=sites.port, connect=sites.port)
    assert both.finish() == 2 and "not both" in both.log
