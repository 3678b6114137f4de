"""All the code that the guarantee rests on. The proof is in docs/privacy.md.

Nothing here knows of Beam or of files. Start at `shard.privatise`, which calls the rest in order.
Functions that draw noise take their source of random bytes as an argument.
"""
