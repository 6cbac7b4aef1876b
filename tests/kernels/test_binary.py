import numpy as np
import pytest
from scipy.special import expit, log_expit

from mscm.kernels.binary import log_link


def test_the_logistic_link_keeps_its_digits_in_both_tails():
    u = np.array([-1e6, -710, -700, -40, -1, 0, 1e-9, 1, 40, 690, 1e6])
    log_p, slope, curvature = log_link(u, "logit")
    assert log_p == pytest.approx(log_expit(u), rel=1e-14, abs=0)
    assert slope == pytest.approx(expit(-u), rel=1e-14, abs=0)
    assert curvature == pytest.approx(expit(u) * expit(-u), rel=1e-14, abs=1e-300)
