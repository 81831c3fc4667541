"""Loop closure and relocalisation. `closer.LoopCloser` is the way in, and `maps.keeper.MapKeeper` for saved maps."""
