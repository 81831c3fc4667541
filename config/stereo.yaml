# stereo_odometry. These are the defaults; docs/nodes.md lists every parameter.
/**:
  ros__parameters:
    # Raw images work too, with false, and save running image_proc.
    rectified: true
    approx_sync: true
