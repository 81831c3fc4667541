# robot_localization's ekf_node, fed by an odometry node that runs with publish_tf false. See fusion.launch.py,
# which sets the frames to the node's.
/**:
  ros__parameters:
    frequency: 30.0
    publish_tf: true
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom
    # Only the twist is fused. The pose is its sum, so fusing both would count every measurement twice.
    odom0: odom
    odom0_config: [false, false, false,  # x, y, z
                   false, false, false,  # roll, pitch, yaw
                   true,  true,  true,   # their rates
                   true,  true,  true,
                   false, false, false]  # acceleration
