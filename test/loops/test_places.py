import numpy as np
import pytest

from vo_ros.loops import places
from vo_ros.loops.places import PlaceIndex


def random_places(count):
    return np.random.default_rng(0).integers(0, 256, (count, 100, 32), np.uint8)


def seen_again(descriptors):
    return descriptors ^ np.packbits(np.random.default_rng(1).random((len(descriptors), 256)) < 0.08, axis=1)


def filled(known, most_descriptors=10**5):
    index = PlaceIndex(most_descriptors)
    for descriptors in known:
        index.add(descriptors)
    return index


def test_a_place_is_recognised_through_noise_and_a_new_one_is_not():
    *known, unknown = random_places(201)
    index = filled(known)
    assert index.words > filled(known[:20]).words > filled([]).words
    for number in (0, 77, 199):
        scores = index.add(seen_again(known[number]))
        assert scores[number] > 50
        assert np.delete(scores, number).max() == 0
    assert not index.add(unknown).any()


def test_a_query_compares_about_as_many_entries_in_a_map_ten_times_the_size(monkeypatch):
    compared, count_bits = [], places._count_bits
    monkeypatch.setattr(places, "_count_bits", lambda pairs: compared.append(len(pairs)) or count_bits(pairs))
    filled(random_places(500))
    assert 0 < np.mean(compared[450:]) < 1.5 * np.mean(compared[45:50])


def test_removed_keyframes_are_forgotten_and_the_rest_renumbered():
    known = random_places(100)
    index = filled(known)
    index.remove(np.arange(0, 50, 2))
    assert index.add(seen_again(known[61])).argmax() == 36
    assert index.add(known[10]).tolist() == [0] * 76


def test_a_full_vocabulary_stops_growing_and_still_knows_recent_places():
    known = random_places(150)
    index = filled(known, most_descriptors=1000)
    assert index.words == 1024
    assert index.add(seen_again(known[140])).argmax() == 140


@pytest.mark.parametrize("count", [0, 250])
def test_no_descriptors_or_all_alike_add_no_words(count):
    index = filled(np.zeros((5, count, 32), np.uint8))
    assert (index.keyframes, index.words) == (5, filled([]).words)


def test_bits_are_counted_with_and_without_numpy_2(monkeypatch):
    descriptors = np.vstack([random_places(1)[0, :, :16], np.full((1, 16), 255, np.uint8)])
    for _ in range(2):
        assert (places._count_bits(descriptors.view(np.uint64)) == np.unpackbits(descriptors, axis=1).sum(1)).all()
        monkeypatch.delattr(np, "bitwise_count", raising=False)
