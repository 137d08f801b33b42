"""The tenant's side of the protocol: what it sends, and what it makes of the answers.

`purchase` buys a slice, `change` changes one, `holdings` reconciles the wallet with the ledger,
and `answers` reads the MVNO's messages. It may import `starts`, `network`, `wallet`, `model`,
`rental` and `dpos`.
"""
