"""A population is stepped in place, chunk by chunk, and is put on the grid on the way."""

import numpy as np
import pytest
from support import single

from abm.kernels.cloud import CHUNK
from abm.replicate import Replicate
from ecomodel.runtime.runs import carry_on


@pytest.mark.parametrize("rates", [{"birth": "4*(x < 0.3)"}, {"birth": "3*(x < 0.5)", "death": "5*(x > 0.5)"}])
def test_neither_the_room_of_a_chunk_nor_the_moment_of_deposit_changes_a_run(rates):
    scenario = single(rates | {"diffusion": 0.01}, end=1, agents={"scale": 3.5 * CHUNK, "dt": 1})
    tight, roomy = Replicate(scenario, 0), Replicate(scenario, 0)
    one, other = tight.populations["u"], roomy.populations["u"]
    other.deposits_in_step, other._stepper.room, first_room = False, 32 * CHUNK, one._stepper.room
    frames = [model.frame_at(1, carry_on) for model in (tight, roomy)]  # The time may be an integer.
    assert one._stepper.room > first_room and one.count == 3.5 * CHUNK + one.births - one.deaths
    assert np.array_equal(one.positions, other.positions) and np.array_equal(frames[0]["u"], frames[1]["u"])
    assert len(np.unique(one.positions)) == one.count  # Nobody has been copied into two gaps.
