# A RealSense D400 for rgbd_odometry. Start the driver with:
#   ros2 launch realsense2_camera rs_launch.py align_depth.enable:=true enable_sync:=true
# On a model with an IMU (D435i, D455), set use_imu below to true, and give the driver these too:
#   enable_gyro:=true enable_accel:=true unite_imu_method:=2
/**:
  ros__parameters:
    image_topic: /camera/camera/color/image_raw
    camera_info_topic: /camera/camera/color/camera_info
    depth_topic: /camera/camera/aligned_depth_to_color/image_raw
    imu_topic: /camera/camera/imu
    use_imu: false
