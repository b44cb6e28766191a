from itertools import product

from paho.mqtt.client import topic_matches_sub

from drivers.broker.message import filter_pattern


def joined(levels):
    return ["/".join(parts) for count in (1, 2, 3) for parts in product(levels, repeat=count)]


def test_a_filter_matches_the_topics_that_paho_says_it_does():
    filters, topics = joined(["a.", "+", "", "$s"]), joined(["a.", "ab", "", "$s"])
    for topic_filter, topic in product(["#", *filters, *(f"{start}/#" for start in filters)], topics):
        found = filter_pattern(topic_filter).fullmatch(topic)
        assert bool(found) == topic_matches_sub(topic_filter, topic), (topic_filter, topic)
