<?xml version="1.0" encoding="UTF-8"?>
<!-- Only for a ROS that is confined to this computer, and so adds the UDP transport itself. See docs/ros.md. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>vo_ros_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="vo_ros" is_default_profile="true">
    <rtps>
      <!-- A newcomer may hear of the others only at their next announcement: 3 s by default. -->
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>300000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>vo_ros_memory</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
