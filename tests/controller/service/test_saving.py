import contextlib

from controller.service.ledger import Ledger
from controller.service.saving import Saver
from controller.storage.store import Store


async def test_state_that_cannot_be_restored_is_kept_and_reported(tmp_path):
    unreadable = {"totals": {"bill": "much"}}
    with contextlib.closing(Store(tmp_path)) as store:
        store.save({"ledger": unreadable})
    saver = Saver(tmp_path)
    saver.keep("ledger", Ledger())
    (warning,) = saver.warnings()
    await saver.close()
    with contextlib.closing(Store(tmp_path)) as store:
        assert store.load(warning.split()[-1]) == unreadable
        assert store.load("ledger")["totals"]["bill"] == 0
