"""Counter-based random numbers: a draw is a hash of its key and its position, whichever thread asks for it."""

from __future__ import annotations

import numpy as np

from ecomodel.runtime.jit import inner_loop

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_F = np.float32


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
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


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


@inner_loop("contract", callable_from_python=True)
def fill_normals(key: np.uint64, out: np.ndarray, count: int) -> None:
    """Standard normals in single precision, into an array with room for one more than `count`.

    Box and Muller's method, with the logarithm and the sine as polynomials so that the loop vectorises. The radius
    comes from 40 bits, which reach 7.5 standard deviations.
    """
    half = (count + 1) // 2
    first, second = out[:half], out[half:]
    for i in range(len(first)):
        bits = draw(key, i)
        high, low = _F(np.int32(bits >> np.uint64(40))), _F(np.int32((bits >> np.uint64(24)) & np.uint64(0xFFFF)))
        pattern = _F((high + (low + _F(0.5)) * _F(2.0**-16)) * _F(2.0**-24)).view(np.int32)
        exponent = np.int32((pattern - 0x3F3504F3) >> 23)  # so that the mantissa lies between √½ and √2
        mantissa = np.int32(pattern - (exponent << 23)).view(np.float32)
        s = (mantissa - _F(1)) / (mantissa + _F(1))
        q = s * s
        series = _F(2) * s * (_F(1) + q * (_F(1 / 3) + q * (_F(1 / 5) + q * (_F(1 / 7) + q * _F(1 / 9)))))
        radius = np.sqrt(abs(_F(2) * (series + _F(exponent) * _F(0.6931471805599453))))
        # A quarter of an angle that is uniform on the circle, then doubled twice.
        a = (_F(np.int32(bits & np.uint64(0xFFFFFF)) - 0x800000) + _F(0.5)) * _F(np.pi / 4 * 2.0**-23)
        q = a * a
        sine = a * (_F(1) + q * (_F(-1 / 6) + q * (_F(1 / 120) + q * (_F(-1 / 5040) + q * _F(1 / 362880)))))
        cosine = _F(1) + q * (_F(-1 / 2) + q * (_F(1 / 24) + q * (_F(-1 / 720) + q * _F(1 / 40320))))
        sine, cosine = _F(2) * sine * cosine, (cosine - sine) * (cosine + sine)
        first[i] = radius * (cosine - sine) * (cosine + sine)
        second[i] = radius * _F(2) * sine * cosine
