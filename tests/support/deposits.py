"""Key that is put straight into a store."""

from winnow_qkd.protocol.link.messages import Deposit, Share, Stock
from winnow_qkd.protocol.link.storage import NewKey
from winnow_qkd.store.ledger import Ledger


def store(db, key, stock=Stock.EXPORT):
    accounts = Ledger(db).accounts()
    share = Share(stock, accounts.free[stock], len(key))
    Ledger(db).commit(Deposit(accounts.next_serial, accounts.last, (share,), ()), NewKey(key))
