"""Makes the hundreds of small stores that the tests open in their own process cheaper. Commands run as they are."""

import shutil
from contextlib import contextmanager

from indexsmith.ledger import store


def use_quick_stores(patch, template):
    """A new store is a copy of one that was made the usual way, and its queries start no further threads."""
    claim, connect = store.claim_folder, store._connect
    with store.open_store(str(template)):
        pass

    @contextmanager
    def claim_a_copy(folder, create):
        with claim(folder, create) as claimed:
            if create and len(list(claimed.iterdir())) == 1:
                shutil.copytree(template, claimed, symlinks=True, dirs_exist_ok=True)
            yield claimed

    def connect_with_one_thread(address):
        client = connect(address)
        if address["interface"] == "chdb":
            client.command("SET max_threads = 1")
        return client

    patch.setattr(store, "claim_folder", claim_a_copy)
    patch.setattr(store, "_connect", connect_with_one_thread)
