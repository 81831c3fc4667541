# An OAK-D's mono pair and IMU for stereo_odometry, with depthai_ros_driver 2. Give the driver a parameter file with
#   camera: {i_pipeline_type: depth, i_enable_imu: true, i_enable_ir: false}
#   stereo: {i_publish_synced_rect_pair: true, i_reverse_stereo_socket_order: true}
# which turns the projector off and puts the baseline in the right camera's P, and start it with:
#   ros2 launch depthai_ros_driver camera.launch.py params_file:=FILE camera_model:=OAK-D
# Some versions of the driver name the rectified images image_raw; `vo_ros doctor` prints the names that yours has.
# On a model without an IMU, set use_imu to false.
/**:
  ros__parameters:
    image_topic: /oak/left/image_rect
    camera_info_topic: /oak/left/camera_info
    right_image_topic: /oak/right/image_rect
    right_camera_info_topic: /oak/right/camera_info
    imu_topic: /oak/imu/data
    use_imu: true
