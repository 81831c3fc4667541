<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS with room for images: 32 MB of shared memory and 4 MB socket buffers. Give it to the driver too. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>vo_ros_memory</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>vo_ros_network</transport_id>
      <type>UDPv4</type>
      <sendBufferSize>4194304</sendBufferSize>
      <receiveBufferSize>4194304</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="vo_ros" is_default_profile="true">
    <rtps>
      <!-- A newcomer may hear of the others only at their next announcement: 3 s by default. -->
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>0</sec><nanosec>500000000</nanosec></leaseAnnouncement>
        </discovery_config>
      </builtin>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>vo_ros_memory</transport_id>
        <transport_id>vo_ros_network</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
