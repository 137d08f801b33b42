"""The tenant's side of the protocol: what it sends, and what it makes of the answers.

`purchase` buys a slice with the key that `buying` keeps, and `change` changes one. `holdings`
reconciles the wallet with the ledger, `forfeits` works out refunds, and `answers` reads the MVNO's
messages. It may import `starts`, `network`, `wallet`, `model`, `rental` and `dpos`.
"""
