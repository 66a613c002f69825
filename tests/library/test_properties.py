"""Seeded properties over twelve decades of each physical parameter. A warning is a failure."""

import numpy as np
import pytest

import molcomm_lib as mc

pytestmark = pytest.mark.filterwarnings("error")


def draw(seed, length=1.0, time=1.0):
    """A medium and a slot; the same seed in other units gives the same physics."""
    rng = np.random.default_rng(seed)
    distance, drift, sigma2, decay, slot = 10 ** rng.uniform(-6, 6, 5)
    drift *= rng.choice([1, 1, 0, -1])
    decay *= rng.choice([0, 0, 1])
    if seed % 2:  # otherwise nearly every slot would catch all of the molecules, or none
        slot = distance**2 / (sigma2 + distance * abs(drift)) * 10 ** rng.uniform(-1, 1)
    common = {"sigma2": sigma2 * length**2 / time, "decay": decay / time}
    if seed % 5 == 0:
        return mc.AbsorbingSphere(
            distance * length, distance * length * rng.random(), **common
        ), slot * time
    return mc.DriftDiffusion(distance * length, drift * length / time, **common), slot * time


@pytest.mark.parametrize("seed", range(150))
def test_media(seed):
    (medium, slot), (rescaled, other) = draw(seed), draw(seed, 1e3, 1e-4)
    steps = np.geomspace(1e-6, 1e6, 25)
    cdf, sf = medium.cdf(slot * steps), medium.sf(slot * steps)
    assert np.all(np.diff(cdf) >= -1e-15) and np.all(medium.pdf(slot * steps) >= 0)
    np.testing.assert_allclose(cdf + sf, 1, rtol=1e-13)
    np.testing.assert_allclose(rescaled.cdf(other * steps), cdf, rtol=1e-6, atol=1e-290)
    assert np.all(medium.sample(100, rng=0) > 0)


@pytest.mark.parametrize("seed", range(100))
def test_rates(seed):
    def results(medium, slot):
        try:
            delay = mc.best_delay(medium, slot)
            real = mc.Channel.from_medium(medium, slot, 3, None, delay)
        except ValueError as error:
            assert "would work" in str(error)
            real = mc.Channel.from_medium(medium, slot, 3, memory=5)
        one, a = mc.Channel.from_medium(medium, slot, 3, memory=1), [0.4, 0.1, 0.2, 0.3]
        P, per_time = real.matrix(), mc.capacity_per_time(medium, slot, 3.5 / slot, 1 / slot)
        rates = [mc.capacity(P), mc.capacity_per_cost(P, [1, 2, 3, 4]), mc.upper_bound(real)]
        rates += [mc.lower_bound_1(real), mc.lower_bound_2(real, a), mc.iid_rate(one, a, tol=0.1)]
        for rate in [*rates, per_time, mc.iid_rate(real, a, symbols=10**4, tol=0.1)]:
            assert 0 <= rate.lower <= rate.value <= rate.upper < np.inf
            assert rate.pmf.min() >= 0 and rate.pmf.sum() == pytest.approx(1)
        y = mc.simulate(medium, [3, 0, 1, 2] * 5, slot, rng=0)
        assert mc.detect(real, y, rule="bcjr", strict=False).max(initial=0) <= 3
        return [*map(float, rates), per_time.value * slot, mc.error_probability(real)]

    np.testing.assert_allclose(results(*draw(seed, 1e3, 1e-4)), results(*draw(seed)), atol=1e-5)
