"""Place recognition by a bag of binary words, with a vocabulary that grows as keyframes come in.

A word is a leaf of a binary tree whose branches each test one bit of a descriptor. Each word lists the keyframes that
hold it, which is the inverted index. A word whose list fills up splits in two, on the bit that divides it most evenly.
Lists therefore stay short, and a query costs little more in a large map than in a small one. One flipped bit leads to
another word, so there are several trees, over different bits.
"""

import numpy as np

from vo_ros.arrays import Array

_TREES = 4
_LIST_LENGTH = 32
#: Each tree keeps 128 of a descriptor's 256 bits. Within a word, two that differ in at most this many are the same.
_SAME_BITS = 18
_FEWEST_WORDS = 1024
_LARGEST_BATCH = 32
_BITS_IN = np.unpackbits(np.arange(1 << 16, dtype=np.uint16).view(np.uint8)).reshape(-1, 16).sum(1, dtype=np.uint8)


class PlaceIndex:
    """Scores numbered keyframes by the descriptors (N, 32) of uint8 that they share with a query."""

    def __init__(self, most_descriptors: int) -> None:
        """Past the words that this many descriptors need, none splits any more and a full list drops entries."""
        most_words = max(_FEWEST_WORDS, 2 * _TREES * most_descriptors // _LIST_LENGTH)
        self.keyframes, self.words, self._nodes = 0, _TREES, _TREES
        # The system maps these pages only as they are written to.
        #: A branch's children are `first` and `first + 1`. A leaf is its own `first`, and its `mask` is 0.
        self._first, self._word = np.zeros((2, 2 * most_words), np.int32)
        self._byte, self._mask = np.zeros((2, 2 * most_words), np.uint8)
        self._first[:_TREES] = self._word[:_TREES] = np.arange(_TREES)
        self._lengths = np.zeros(most_words, np.int32)
        self._signatures = np.zeros((most_words, _LIST_LENGTH, 2), np.uint64)
        self._owners = np.zeros((most_words, _LIST_LENGTH), np.int32)

    def add(self, descriptors: Array) -> Array:
        """Store the next keyframe, and return the score (K,) of each earlier one: about the number of shared points."""
        signatures, leaves = self._look_up(descriptors)
        scores = self._score(signatures, self._word[leaves])
        self._store(signatures, leaves, np.full(len(leaves), self.keyframes))
        self.keyframes += 1
        return scores

    def score(self, descriptors: Array) -> Array:
        """Return the score (K,) of each keyframe, and store nothing."""
        signatures, leaves = self._look_up(descriptors)
        return self._score(signatures, self._word[leaves])

    def extend(self, keyframes: list[Array]) -> None:
        """Store the descriptors of many keyframes, faster than one by one."""
        done = 0
        while done < len(keyframes):
            batch = keyframes[done : done + min(1 + self.keyframes // 8, _LARGEST_BATCH)]
            owners = np.repeat(self.keyframes + np.arange(len(batch)), [len(each) for each in batch])
            self._store(*self._look_up(np.concatenate(batch)), np.tile(owners, _TREES))
            done, self.keyframes = done + len(batch), self.keyframes + len(batch)

    def remove(self, keyframes: Array) -> None:
        """Forget keyframes. The others move up to close the gaps in the numbering."""
        kept = np.ones(self.keyframes, bool)
        kept[keyframes] = False
        numbers, self.keyframes = np.cumsum(kept, dtype=np.int32) - 1, int(kept.sum())
        for start in range(0, self.words, _FEWEST_WORDS):  # in parts, to need no second copy of the index
            words = np.arange(start, min(start + _FEWEST_WORDS, self.words))
            listed = np.arange(_LIST_LENGTH) < self._lengths[words, None]
            owners = self._owners[words] * listed
            self._fill(words, self._signatures[words], numbers[owners], listed & kept[owners])

    def _look_up(self, descriptors: Array) -> tuple[Array, Array]:
        """Return the signatures (trees * N, 2) of descriptors, tree after tree, and the leaves that they lead to."""
        wrapped = np.concatenate([descriptors, descriptors[:, :8]], axis=1)
        signatures = np.concatenate([wrapped[:, 8 * tree : 8 * tree + 16] for tree in range(_TREES)])
        return signatures.view(np.uint64), self._descend(signatures, np.repeat(np.arange(_TREES), len(descriptors)))

    def _descend(self, signatures: Array, nodes: Array) -> Array:
        starts, flat = 16 * np.arange(len(nodes)), signatures.ravel()
        while (masks := self._mask[nodes]).any():
            nodes = self._first[nodes] + (flat[starts + self._byte[nodes]] & masks > 0)
        return nodes

    def _score(self, signatures: Array, words: Array) -> Array:
        lengths = self._lengths[words]
        askers = np.repeat(np.arange(len(words)), lengths)
        entries = np.arange(len(askers)) + np.repeat(words * _LIST_LENGTH - (np.cumsum(lengths) - lengths), lengths)
        differences = self._signatures.reshape(-1, 2).take(entries, axis=0) ^ signatures.take(askers, axis=0)
        same = np.flatnonzero(_count_bits(differences) <= _SAME_BITS)
        # A descriptor votes once for a keyframe, and the more keyframes it votes for, the less each vote is worth.
        points = max(len(words) // _TREES, 1)
        votes = np.unique(self._owners.ravel()[entries[same]].astype(int) * points + askers[same] % points)
        owners, voters = np.divmod(votes, points)
        return np.bincount(owners, np.bincount(voters)[voters] ** -0.5, self.keyframes)

    def _store(self, signatures: Array, leaves: Array, owners: Array) -> None:
        while len(leaves):
            order = np.argsort(leaves, kind="stable")
            leaves, words = leaves[order], self._word[leaves[order]]
            places = self._lengths[words] + np.arange(len(leaves)) - np.searchsorted(leaves, leaves)
            # Only a very young vocabulary overflows by much.
            fits = places < _LIST_LENGTH
            self._signatures[words[fits], places[fits]] = signatures[order[fits]]
            self._owners[words[fits], places[fits]] = owners[order[fits]]
            self._lengths[words[fits]] = places[fits] + 1
            self._split(leaves[places == _LIST_LENGTH - 1])
            signatures, owners = signatures[order[~fits]], owners[order[~fits]]
            leaves = self._descend(signatures.view(np.uint8), leaves[~fits])

    def _split(self, leaves: Array) -> None:
        words = self._word[leaves]
        signatures, owners = self._signatures[words], self._owners[words]
        bits = np.unpackbits(signatures.view(np.uint8), axis=2)
        imbalance = np.abs(bits.sum(1, dtype=np.int8) - _LIST_LENGTH // 2)
        chosen = imbalance.argmin(1)
        ones = bits[np.arange(len(words)), :, chosen] > 0
        able = imbalance.min(1) < _LIST_LENGTH // 4
        able &= np.cumsum(able) <= len(self._lengths) - self.words
        # A word that cannot split keeps every second entry.
        ones[~able] = np.arange(_LIST_LENGTH) % 2
        self._fill(words, signatures, owners, ~ones)
        leaves, chosen, count = leaves[able], chosen[able], int(able.sum())
        new_words, children = self.words + np.arange(count), self._nodes + np.arange(2 * count)
        self._fill(new_words, signatures[able], owners[able], ones[able])
        self._first[leaves], self._byte[leaves], self._mask[leaves] = children[::2], chosen // 8, 128 >> chosen % 8
        self._first[children], self._word[children[::2]], self._word[children[1::2]] = children, words[able], new_words
        self.words, self._nodes = self.words + count, self._nodes + 2 * count

    def _fill(self, words: Array, signatures: Array, owners: Array, chosen: Array) -> None:
        """Make the lists of words (W,) hold the chosen ones of some entries (W, list length)."""
        order = np.argsort(~chosen, axis=1, kind="stable") + _LIST_LENGTH * np.arange(len(words))[:, None]
        self._signatures[words], self._owners[words] = signatures.reshape(-1, 2).take(order, axis=0), owners.take(order)
        self._lengths[words] = chosen.sum(1)


def _count_bits(pairs: Array) -> Array:
    """Return the number of set bits (N,) in pairs (N, 2) of uint64."""
    if hasattr(np, "bitwise_count"):  # NumPy 2
        counts = np.bitwise_count(pairs)
    else:
        # The product's top byte is the sum of the four bytes.
        counts = _BITS_IN[pairs.view(np.uint16)].view(np.uint32) * np.uint32(0x01010101) >> 24
    return counts[:, 0] + counts[:, 1]
