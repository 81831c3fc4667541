# rgbd_odometry. These are the defaults; docs/nodes.md lists every parameter.
/**:
  ros__parameters:
    rectified: false
    approx_sync: true
    approx_sync_max_interval: 0.04
