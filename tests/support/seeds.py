"""`make test` takes a quick sample of each property's seeds, and `make thorough` takes them all."""

import os

IS_THOROUGH = bool(os.environ.get("THOROUGH"))


def sample(every, quick):
    return list(every) if IS_THOROUGH else list(every)[:quick]
