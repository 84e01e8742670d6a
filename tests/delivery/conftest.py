import pytest

from harness import Sites, free_port, keys
from servers import Servers


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """Two daemons with key in store, which the tests of a module share."""
    sites = Sites(tmp_path_factory.mktemp("delivery"))
    try:
        sites.write(*keys(1 << 20))
        for flags in sites.flags.values():
            flags["metrics"] = free_port()
        servers = Servers(sites)
        servers.start_both()
        sites.wait_for_blocks(1)
        yield servers
    finally:
        sites.close()
