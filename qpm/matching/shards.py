"""A released import path; the code is in `qpm.index.shards`."""

from qpm.index.shards import Shard

__all__ = ["Shard"]
