# A RealSense D400's infrared pair for stereo_odometry. The projector's dots move with the camera, so turn it off:
#   ros2 launch realsense2_camera rs_launch.py enable_infra1:=true enable_infra2:=true
#   ros2 param set /camera/camera depth_module.emitter_enabled 0
# On a model with an IMU (D435i, D455), set use_imu below to true, and give the driver's launch file these too:
#   enable_gyro:=true enable_accel:=true unite_imu_method:=2
/**:
  ros__parameters:
    image_topic: /camera/camera/infra1/image_rect_raw
    camera_info_topic: /camera/camera/infra1/camera_info
    right_image_topic: /camera/camera/infra2/image_rect_raw
    right_camera_info_topic: /camera/camera/infra2/camera_info
    imu_topic: /camera/camera/imu
    use_imu: false
