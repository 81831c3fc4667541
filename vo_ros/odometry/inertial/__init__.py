"""The IMU: its samples, their preintegration, and the motion model that rests on them."""
