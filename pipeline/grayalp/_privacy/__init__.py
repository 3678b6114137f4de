"""All the code that the guarantee rests on. The proof is in docs/privacy.md.

Nothing here knows of Arrow, Beam or files. Start at `shard.privatise`, which hands a shard's counts
to one of the mechanisms. Functions that draw noise take their source of random bytes as an
argument.
"""
