"""Sort values together with a payload.

NumPy needs an argsort and two gathers for that, and its vectorised sort is several times slower
than this radix sort on some common processors.
"""

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.compiled import kernel

_BITS, _PASSES = 11, 3
_SHORT_RUN = 48
_FEW = 8_192


def sort_with(values: Floats, payload: Floats) -> tuple[Floats, Floats]:
    """The values in rising order, and the payload in step. An empty payload stays empty.

    No value may be NaN. The payload is overwritten.
    """
    values, payload = values + 0.0, np.asarray(payload, float)  # the sum makes -0.0 into 0.0
    if len(values) < _FEW:
        order = np.argsort(values)
        return values[order], payload[order] if len(payload) else payload
    spare, spare_payload = np.empty_like(values), np.empty_like(payload)
    runs = _radix_sort(values, payload, spare, spare_payload)
    for start, end in runs:
        order = np.argsort(spare[start:end]) + start
        spare[start:end] = spare[order]
        if len(payload):
            spare_payload[start:end] = spare_payload[order]
    return spare, spare_payload


@kernel
def _key(bits: np.int64) -> np.uint64:
    """An integer that sorts as the float with these bits does."""
    return np.uint64(bits) ^ (np.uint64(bits >> 63) | np.uint64(1 << 63))


@kernel
def _radix_sort(values: Floats, payload: Floats, out: Floats, out_payload: Floats) -> Ints:
    """Sort into `out` by the leading bits that vary. Gives the long runs that those left open."""
    source, target = values.view(np.int64), out.view(np.int64)
    low = high = _key(source[0])
    for bits in source:
        low, high = min(low, _key(bits)), max(high, _key(bits))
    shift, mask = np.uint64(0), np.uint64((1 << _BITS) - 1)
    while (high - low) >> shift >> np.uint64(_BITS * _PASSES):
        shift += np.uint64(1)
    places = np.zeros((_PASSES, 1 << _BITS), np.uint64)
    for bits in source:
        lead = (_key(bits) - low) >> shift
        for digit in range(_PASSES):
            places[digit, (lead >> np.uint64(digit * _BITS)) & mask] += np.uint64(1)
    carried, landed = payload, out_payload
    for digit in range(_PASSES):
        place, before, down = places[digit], np.uint64(0), shift + np.uint64(digit * _BITS)
        for bucket in range(len(place)):
            place[bucket], before = before, before + place[bucket]
        for row in range(len(source)):
            slot = ((_key(source[row]) - low) >> down) & mask
            to = place[slot]
            place[slot] = to + np.uint64(1)
            target[to] = source[row]
            if len(payload):
                landed[to] = carried[row]
        source, target, carried, landed = target, source, landed, carried

    runs, count, row = np.empty((len(out) // _SHORT_RUN + 1, 2), np.int64), 0, 1
    while row < len(out):
        if not out[row] < out[row - 1]:
            row += 1
            continue
        lead, start, end = (_key(source[row]) - low) >> shift, row - 1, row + 1
        while start and (_key(source[start - 1]) - low) >> shift == lead:
            start -= 1
        while end < len(out) and (_key(source[end]) - low) >> shift == lead:
            end += 1
        if end - start > _SHORT_RUN:
            runs[count, 0], runs[count, 1] = start, end
            count += 1
        else:
            for late in range(row, end):
                at = late
                while at > start and out[at] < out[at - 1]:
                    out[at], out[at - 1] = out[at - 1], out[at]
                    if len(payload):
                        out_payload[at], out_payload[at - 1] = out_payload[at - 1], out_payload[at]
                    at -= 1
        row = end + 1
    return runs[:count]
