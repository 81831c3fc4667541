"""Loop closure and relocalisation. `closer.LoopCloser` is the way in."""
