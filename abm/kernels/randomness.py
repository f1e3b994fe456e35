"""Counter-based random numbers: a draw is a hash of its key and its position, whichever thread asks for it."""

from __future__ import annotations

import numpy as np

from ecomodel.runtime.jit import inlined, inner_loop, on_demand

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_BITS_OF_ONE = np.float64(1).view(np.uint64)  # With random bits after them, they give a number from 1 to 2.
_BITS_OF_ROOT_HALF = np.sqrt(0.5).view(np.int64)
_F, _LOG_2 = np.float32, float(np.log(2))


@inner_loop()
def draw(key: np.uint64, position: int) -> np.uint64:
    """64 random bits: output number `position` of Steele, Lea and Flood's SplitMix64. They also serve as a new key."""
    z = key + np.uint64(position) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inner_loop()
def unit(bits: np.uint64) -> float:
    """Uniform, strictly between 0 and 1."""
    return np.uint64(bits >> np.uint64(12) | _BITS_OF_ONE).view(np.float64) - (1 - 2.0**-53)


@inlined()
def exponential(chance: float) -> float:
    """The waiting time −log(1 − chance), to nine digits. The logarithm is a polynomial, so that a loop vectorises."""
    pattern = np.float64(1 - chance).view(np.int64)
    exponent = (pattern - _BITS_OF_ROOT_HALF) >> 52  # so that the mantissa lies between √½ and √2
    mantissa = np.int64(pattern - (exponent << 52)).view(np.float64)
    s = (1 - mantissa) / (1 + mantissa)
    q = s * s
    return s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11)))))) - np.int32(exponent) * _LOG_2


@inner_loop()
def uniform(stream: np.ndarray) -> float:
    """The next number of a stream, which is an array of one key."""
    stream[0] += _GOLDEN
    return unit(draw(stream[0], np.int64(0)))


@inner_loop()
def normal(stream: np.ndarray) -> float:
    return np.sqrt(-2 * np.log(uniform(stream))) * np.cos(2 * np.pi * uniform(stream))


@inner_loop()
def gamma(stream: np.ndarray, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    d = shape - 1 / 3
    while True:
        x = normal(stream)
        v = (1 + x / np.sqrt(9 * d)) ** 3
        if v > 0 and np.log(uniform(stream)) < x * x / 2 + d * (1 - v + np.log(v)):
            return d * v


@on_demand("contract", callable_from_python=True)
def fill_normals(key: np.uint64, out: np.ndarray, count: int) -> None:
    """Standard normals in single precision, into an array with room for one more than `count`.

    Box and Muller's method, with the logarithm and the sine as polynomials so that the loops vectorise. The radius
    comes from 40 bits, which reach 7.5 standard deviations. Three short loops are twice as fast as one long one.
    """
    half = (count + 1) // 2
    first, second = out[:half], out[half:]
    for i in range(len(first)):
        bits = draw(key, i)
        first[i], second[i] = np.uint32(bits >> np.uint64(32)).view(_F), np.uint32(bits).view(_F)
    for i in range(len(first)):
        upper, lower = _F(first[i]).view(np.uint32), _F(second[i]).view(np.uint32)
        high, low = _F(np.int32(upper >> 8)), _F(np.int32((upper & 0xFF) << 8 | lower >> 24))
        pattern = _F((high + (low + _F(0.5)) * _F(2.0**-16)) * _F(2.0**-24)).view(np.int32)
        exponent = np.int32(np.int32(pattern - 0x3F3504F3) >> 23)  # so that the mantissa lies between √½ and √2
        mantissa = np.int32(pattern - (exponent << 23)).view(np.float32)
        s = (mantissa - _F(1)) / (mantissa + _F(1))
        q = s * s
        series = s * (_F(4) + q * (_F(4 / 3) + q * (_F(4 / 5) + q * (_F(4 / 7) + q * _F(4 / 9)))))
        first[i] = np.sqrt(abs(series + _F(exponent) * _F(2 * _LOG_2)))
    for i in range(len(first)):
        # Half of an angle that is uniform on the circle, which is then doubled.
        a = _F(np.int32(_F(second[i]).view(np.int32) & 0xFFFFFF)) * _F(np.pi * 2.0**-24) - _F(np.pi / 2)
        q = a * a
        sine = _F(-1 / 5040) + q * (_F(1 / 362880) + q * _F(-1 / 39916800))
        sine = a * (_F(1) + q * (_F(-1 / 6) + q * (_F(1 / 120) + q * sine)))
        cosine = _F(1 / 40320) + q * (_F(-1 / 3628800) + q * _F(1 / 479001600))
        cosine = _F(1) + q * (_F(-1 / 2) + q * (_F(1 / 24) + q * (_F(-1 / 720) + q * cosine)))
        radius, chord = first[i], _F(2) * first[i] * sine
        first[i], second[i] = radius - chord * sine, chord * cosine
