"""Place recognition and the pose graph."""
