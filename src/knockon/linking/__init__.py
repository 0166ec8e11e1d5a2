"""Links from a bank's own records: its payments, its owners and its groups."""
