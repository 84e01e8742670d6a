"""Write the archive for a new state format: run it with PYTHONPATH=tests/support."""

import json
import tarfile
import tempfile
from pathlib import Path

from winnow_qkd.store import schema

from harness import ROLES, Sites, keys
from servers import Servers

with tempfile.TemporaryDirectory() as name:
    sites = Sites(Path(name), pool_bytes=4096)
    sites.write(*keys(60_000))
    servers = Servers(sites)
    servers.start_both(export_share=0.5)
    sites.wait_for_blocks(1)
    [drawn] = servers.draw("alice")
    servers.stop()
    target = Path(__file__).with_name(f"format-{schema.VERSION}.tar.xz")
    with tarfile.open(target, "x:xz") as archive:

        def add(path):
            member = tarfile.TarInfo(str(path.relative_to(name)))
            member.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(member, file)

        status = {role: sites.status(role) for role in ROLES}
        for role in ROLES:
            del status[role]["key_rate"]
            add(sites.state[role] / "state.db")
            add(sites.input[role])
        expected = {"status": status, "export": sites.equal_keys().hex(), "drawn": drawn}
        (sites.folder / "expected.json").write_text(json.dumps(expected))
        add(sites.folder / "expected.json")
