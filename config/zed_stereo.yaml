# A ZED for stereo_odometry, with the topic names of zed_wrapper 5.1 and later. Set video.publish_left_right to
# true in the wrapper's config, and keep its own odometry off /tf:
#   ros2 launch zed_wrapper zed_camera.launch.py camera_model:=zed2i publish_tf:=false
# For the IMU, set use_imu below to true, add publish_imu_tf:=true for its mount, and raise sensors.sensors_pub_rate in
# the wrapper's config from 100 to 200.
/**:
  ros__parameters:
    image_topic: /zed/zed_node/left/color/rect/image
    camera_info_topic: /zed/zed_node/left/color/rect/camera_info
    right_image_topic: /zed/zed_node/right/color/rect/image
    right_camera_info_topic: /zed/zed_node/right/color/rect/camera_info
    imu_topic: /zed/zed_node/imu/data
    use_imu: false
