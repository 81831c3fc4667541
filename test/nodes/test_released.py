"""Each release's parameters, topics and services, on the live nodes."""

import pytest
from released.surface import interface
from released.test_surface import entries


@pytest.mark.parametrize(("mode", "released"), entries("nodes"))
def test_a_node_offers_what_it_did(bench, mode, released):
    from rcl_interfaces.srv import GetParameters
    from rclpy.parameter import parameter_value_to_python

    bench.node(mode, **released["started_with"])
    name = f"{mode}_odometry"
    bench.until(lambda: name in bench.get_node_names() and set(released["interface"]) <= interface(bench, name))
    values = bench.ask(GetParameters, f"{name}/get_parameters", names=list(released["parameters"])).values
    assert list(map(parameter_value_to_python, values)) == list(released["parameters"].values())
