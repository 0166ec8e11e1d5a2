"""Links from payments and owners, row by row, straight from the manual's rules."""

from collections import Counter, defaultdict


def links(book, payments, owners, months, least=0.05, control=0.5):
    """`book` maps each id to its yearly revenue or None. Returns {(firm, partner): share}."""
    receipts, paid = Counter(), defaultdict(Counter)
    for payer, payee, amount in payments:
        if payee in book and payer != payee:
            receipts[payee] += amount
            if payer:
                paid[payee][payer] += amount
    shares = defaultdict(dict)
    for firm, payers in paid.items():
        revenue = book[firm] * months / 12 if book[firm] else receipts[firm]
        own = {payer: net / revenue for payer, net in payers.items() if net > 0 and revenue > 0}
        total = max(sum(own.values()), 1)
        shares[firm] = {payer: s / total for payer, s in own.items() if s / total >= least}
    parents = {firm: owner for firm, owner, stake in owners if firm in book and stake > 0.5}
    for firm, owner in parents.items():
        shares[firm][owner] = max(shares[firm].get(owner, 0), control)
    dependants = Counter(partner for own in shares.values() for partner in own)
    found = {}
    for firm, own in shares.items():
        own = {p: s for p, s in own.items() if p in book or dependants[p] >= 2}
        owned = own.get(parents.get(firm), 0)
        others = sum(own.values()) - owned
        for partner, share in own.items():
            is_cut = partner != parents.get(firm) and others + owned > 1
            found[firm, partner] = share * (1 - owned) / others if is_cut else share
    return {pair: share for pair, share in found.items() if share > 1e-9}
