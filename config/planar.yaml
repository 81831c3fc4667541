# planar_odometry. These are the defaults; docs/nodes.md lists every parameter.
/**:
  ros__parameters:
    rectified: false
    # Metres to the plane at the first frame. A range finder on the topic `range` serves instead.
    plane_distance: 0.0
