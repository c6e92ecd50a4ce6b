import sys
import uuid

import pytest

from ionweave.coupling.doorbell import Doorbell

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such addresses")


def test_rings_wake_their_own_rank_once_however_many_they_are():
    run = uuid.uuid4().hex
    first, second, third = (Doorbell(run, rank) for rank in range(3))
    first.wire([1, 2, 3])
    assert [first.hears(peer) for peer in (1, 2, 3, None)] == [True, True, False, False]
    for _ in range(2000):
        first.ring(1)
    first.ring(3)
    assert not third.sleep(0.0)
    first.ring(2)
    assert second.sleep(60.0) and third.sleep(60.0)
    assert not second.sleep(0.0)
