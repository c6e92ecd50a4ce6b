"""meshio as an independent reader of the fields."""

import re
from base64 import b64decode
from unittest.mock import patch

import meshio


def read_vtu(path):
    """meshio 5.3 expects base64 decoding to end at the first padding; on Debian 13 it goes on."""

    def first_block(text):
        return b64decode(re.match("[^=]*=*", text)[0])

    with patch("base64.b64decode", first_block):
        return meshio.read(path)
