# A USB camera for mono_odometry or planar_odometry. `vo_ros calibrate` writes the file that the driver needs:
#   ros2 run usb_cam usb_cam_node_exe --ros-args -p camera_info_url:=file:///path/to/camera.yaml
/**:
  ros__parameters:
    image_topic: /image_raw
    camera_info_topic: /camera_info
