"""`knockon app`: a local page over the library. It has no figures of its own.

The server holds what the user has done (`desk`) and loads no numerical library. One other process
(`worker`) reads and computes. It stays, so its kernels stay warm; to cancel is to end it.
"""
