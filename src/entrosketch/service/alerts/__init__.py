"""Telling commands and web servers of episodes, at least once.

The `ledger` turns windows into alerts. The `dispatcher` saves those and gives them to the
`couriers`, each of which works through one receiver's `outbox`.
"""
