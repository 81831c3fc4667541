# mono_odometry. These are the defaults; docs/nodes.md lists every parameter.
/**:
  ros__parameters:
    rectified: false
    # One camera cannot know its scale. Either of these gives metres.
    camera_height: 0.0
    stereo_start: false
