from glob import glob

from setuptools import find_packages, setup

setup(
    name="vo_ros",
    version="0.1.0",
    description="Mono, stereo, RGB-D and planar visual odometry for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["vo_ros", "vo_ros.*"]),
    package_data={"vo_ros": ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/vo_ros"]),
        ("share/vo_ros", ["package.xml"]),
        ("share/vo_ros/launch", glob("launch/*.py")),
        ("share/vo_ros/config", glob("config/*.*")),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "opencv-python-headless>=4.5.4", "pyyaml", "matplotlib", "rosbags"],
    extras_require={"test": ["pytest", "hypothesis", "ruff", "mypy", "types-PyYAML"]},
    entry_points={"console_scripts": ["vo_ros = vo_ros.cli.main:main"]},
)
