# For small boards, with any mode: half the tracks. docs/figures.md has its cost and its error.
/**:
  ros__parameters:
    max_tracks: 120
